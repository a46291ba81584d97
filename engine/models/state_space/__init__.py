"""A latent autoregression under spatially correlated errors: the preset `state-space`."""
