"""Plots of sample and fitted variograms."""
