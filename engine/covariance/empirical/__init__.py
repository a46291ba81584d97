"""The sample variogram, and what is read from it."""
