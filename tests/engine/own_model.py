"""A model, a fit and a distribution as a user would write them, from public names alone."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import laplace

import engine


@dataclass(frozen=True)
class Laplace(engine.Distribution):
    centre: np.ndarray
    scale: float

    @property
    def mean(self):
        return self.centre

    @property
    def variance(self):
        return np.full(len(self.centre), 2 * self.scale**2)

    def quantile(self, probability):
        return laplace.ppf(probability, self.centre, self.scale)

    def cdf(self, values):
        return laplace.cdf(values, self.centre, self.scale)

    def crps(self, values):
        distance = np.abs(values - self.centre)
        return distance + self.scale * (np.exp(-distance / self.scale) - 0.75)

    def log_density(self, values):
        return laplace.logpdf(values, self.centre, self.scale)


@dataclass(frozen=True, kw_only=True)
class MedianFit(engine.Fit):
    interpolates = False

    centre: float
    scale: float

    def _predict(self, targets, points):
        return Laplace(np.full(len(points), self.centre), self.scale), ()

    def simulate(self, targets, count=1, seed=0):
        draws = self._draws(targets, count, seed)
        draws.values[:] = np.random.default_rng(seed).laplace(self.centre, self.scale, draws.shape)
        return draws


class Median(engine.Model):
    preset, title, description = "median", "Median", "The median, with Laplace errors."
    complexity = 1

    inflation: float = 1

    def fit(self, data):
        observations = engine.Observations.of(data)
        centre = np.median(observations.values)
        scale = self.inflation * np.abs(observations.values - centre).mean()
        return MedianFit(observations=observations, centre=centre, scale=scale)
