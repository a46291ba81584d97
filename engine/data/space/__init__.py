"""Coordinates, distances and regular grids."""
