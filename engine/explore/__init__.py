"""Summaries for looking at data before any model: patterns, autocorrelation and EOFs."""
