"""Files in: sources become tables, columns get roles, and readings are laid out as a data set."""
