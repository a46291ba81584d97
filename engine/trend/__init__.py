"""Trends: terms and their design matrices."""
