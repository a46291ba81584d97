"""Generalised linear and additive models: the presets `glm` and `gam`."""
