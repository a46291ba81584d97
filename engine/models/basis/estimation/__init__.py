"""The likelihood of the basis-function model, its maximum, and MCMC."""
