"""Patterns, autocorrelation, EOFs and tests of dependence."""
