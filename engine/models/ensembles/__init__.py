"""Models made of models: the presets `stack` and `auto`."""
