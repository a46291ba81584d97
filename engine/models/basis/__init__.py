"""The basis-function model of Lindström, Szpiro, Sampson, Bergen and Sheppard.

    y(s, t) = Σ γₗ Mₗ(s, t) + Σ βᵢ(s) fᵢ(t) + ν(s, t)

The fᵢ are temporal functions, the first of them 1. Each β-field is a Gaussian field around a
regression on site covariates. The residual field ν is correlated in space and independent or
AR(1) in time.
Numbers in brackets refer to the equations of their paper on the SpatioTemporal package.
"""
