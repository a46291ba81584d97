"""Means over areas, and the change between two periods, with their standard errors."""
