"""What a table's columns are for, and its values as readings."""
