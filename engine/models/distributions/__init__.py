"""Predictive distributions, one for each of many targets, on the data's own scale."""

from engine.models.distributions.base import Distribution, MeanOnly
from engine.models.distributions.censored import bounded, censored, uncensored
from engine.models.distributions.families import Binomial, Counts, Gamma
from engine.models.distributions.gaussian import (
    LogNormal,
    Normal,
    PowerNormal,
    Student,
    back_transformed,
)
from engine.models.distributions.hurdle import Hurdle
from engine.models.distributions.mixed import MixedBinomial, MixedCounts
from engine.models.distributions.tabulated import Tabulated, TabulatedCounts

__all__ = [
    "Binomial",
    "Counts",
    "Distribution",
    "Gamma",
    "Hurdle",
    "LogNormal",
    "MeanOnly",
    "MixedBinomial",
    "MixedCounts",
    "Normal",
    "PowerNormal",
    "Student",
    "Tabulated",
    "TabulatedCounts",
    "back_transformed",
    "bounded",
    "censored",
    "uncensored",
]
