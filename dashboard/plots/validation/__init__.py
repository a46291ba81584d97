"""Plots of folds, held-out predictions and scores."""
