"""One module for each page: widgets and wiring, and no statistics."""
