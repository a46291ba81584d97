"""Kriging at many places for the same times, as for a map."""
