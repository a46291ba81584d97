"""Other measured variables, which may have sites and times of their own."""
