"""Least squares on a trend: the presets `mean`, `regression` and `site-regression`."""
