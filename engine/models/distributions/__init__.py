"""Predictive distributions, one for each of many targets, on the data's own scale."""

from engine.models.distributions.base import Distribution, MeanOnly
from engine.models.distributions.families import Binomial, Counts, Gamma
from engine.models.distributions.gaussian import (
    LogNormal,
    Normal,
    PowerNormal,
    Student,
    back_transformed,
)

__all__ = [
    "Binomial",
    "Counts",
    "Distribution",
    "Gamma",
    "LogNormal",
    "MeanOnly",
    "Normal",
    "PowerNormal",
    "Student",
    "back_transformed",
]
