"""Fitting a covariance by an exact or an approximate likelihood."""
