"""Shapes, space-time families, the sample variogram, and the estimators of a covariance."""
