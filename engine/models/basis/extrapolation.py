"""The smooth functions outside the record, where they are forecast instead of held.

Each is taken as a stationary series with its own sample mean μ, variance σ² and autocorrelation ρ.
At h steps from the nearer end of the record, where it has the value f,

    forecast = μ + ρ(h) (f − μ),    Cov(error at h, error at h′) = σ² (ρ(h − h′) − ρ(h) ρ(h′)).

The errors of different functions, and those on different sides of the record, are independent.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.numerics.arrays import Floats, Integers


@dataclass(frozen=True)
class FunctionForecast:
    """The smooth functions' `record` over (step, function), at each step from `first` on."""

    first: float
    record: Floats

    @classmethod
    def of(cls, steps: Floats, functions: Floats) -> "FunctionForecast":
        """From the functions at some `steps`, joined by straight lines."""
        order = np.argsort(steps)
        grid = np.arange(np.floor(steps.min() + 0.5), np.floor(steps.max() + 0.5) + 1)
        record = [np.interp(grid, steps[order], f) for f in functions[order].T]
        return cls(float(grid[0]), np.column_stack(record))

    @property
    def columns(self) -> slice:
        """Where the smooth functions stand among all temporal functions."""
        return slice(1, 1 + self.record.shape[1])

    def mean(self, steps: Floats, held: Floats) -> Floats:
        """The forecasts over (time, function), from the functions `held` at their end values."""
        return held + (self._correlation(self._leads(steps)) - 1) * (held - self.record.mean(0))

    def variance(self, steps: Floats) -> Floats:
        """The errors' variances over (time, function), which are 0 within the record."""
        return np.asarray(self.record.var(0) * (1 - self._correlation(self._leads(steps)) ** 2))

    def covariance(self, steps: Floats, others: Floats, weights: Floats) -> Floats | float:
        """The errors' covariance between two sets of times, summed over the weighted functions."""
        first, second = self._leads(steps)[:, None], self._leads(others)
        if not first.any():
            return 0.0
        carried = self._correlation(first) * self._correlation(second)
        total = (self._correlation(first - second) - carried) @ (weights * self.record.var(0))
        return np.asarray(total * (first * second > 0))

    def draw_errors(self, steps: Floats, count: int, random: np.random.Generator) -> Floats:
        """Errors over (draw, time, function).

        White noise that is filtered by the centred record has the record's sample autocovariance.
        """
        from scipy.signal import fftconvolve

        leads, (length, width) = self._leads(steps), self.record.shape
        errors = np.zeros((count, len(steps), width))
        for side in (leads < 0, leads > 0):
            if len(lags := np.abs(leads[side])):
                noise = random.standard_normal((count, length + lags.max(), width))
                series = fftconvolve(noise, self._centred[None] / np.sqrt(length), "valid", 1)
                errors[:, side] = series[:, lags] - self._correlation(lags) * series[:, :1]
        return errors

    def _leads(self, steps: Floats) -> Integers:
        """The whole steps since the record's end; negative before its start, and 0 within it."""
        index = np.floor(steps - self.first + 0.5).astype(int)
        return np.asarray(index - np.clip(index, 0, len(self.record) - 1))

    def _correlation(self, lags: Integers) -> Floats:
        return np.asarray(self._autocorrelations[np.minimum(np.abs(lags), len(self.record))])

    @cached_property
    def _centred(self) -> Floats:
        return np.asarray(self.record - self.record.mean(0))

    @cached_property
    def _autocorrelations(self) -> Floats:
        """ρ over (lag, function), up to the record's length, from where on it is 0."""
        from scipy.signal import fftconvolve

        sums = fftconvolve(self._centred, self._centred[::-1], axes=0)[len(self.record) - 1 :]
        return np.pad(sums / sums[0], [(0, 1), (0, 0)])
