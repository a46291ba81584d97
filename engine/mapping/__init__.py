"""Predictions over many places and times: grids, period averages and filled gaps."""
