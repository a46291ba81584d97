"""Fitting a covariance to the sample variogram by weighted least squares."""
