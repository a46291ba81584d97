"""Correlation shapes, space-time families, the sample variogram and fitting one to the other."""
