"""Numbers, dates and times from text."""
