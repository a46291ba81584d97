"""Weighted means of nearby values: the presets `idw` and `kernel`."""
