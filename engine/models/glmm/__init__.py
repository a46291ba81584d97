"""Counts with a latent Gaussian field, by Laplace's approximation: the preset `glmm`."""
