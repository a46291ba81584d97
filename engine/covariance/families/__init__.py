"""Covariance functions in space and time."""
