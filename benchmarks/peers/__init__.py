"""Other packages, timed on the same work. They run apart and are never dependencies."""
