"""Changes to a table before its values are read: names, shapes and rows that are no data."""
