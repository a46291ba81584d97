"""Cokriging: several variables jointly, under a linear model of coregionalisation."""
