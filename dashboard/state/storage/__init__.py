"""What the autosave directory holds besides studies: its ledger, and the shared reports."""
