"""Anomalies at times without any value, by a first-order autoregression."""

from dataclasses import dataclass

import numpy as np

from engine.numerics.arrays import Floats, Integers


def lag_one_correlation(anomalies: Floats, steps: Floats) -> float:
    """The correlation over one step, from successive rows of a (time, site) table."""
    lags = np.diff(steps)
    if not len(lags):
        return 0.0
    is_short = lags <= np.median(lags)
    before, after = anomalies[:-1][is_short], anomalies[1:][is_short]
    both = np.isfinite(before * after)
    spread = np.sqrt(np.sum(before[both] ** 2) * np.sum(after[both] ** 2))
    successive = np.clip(before[both] @ after[both] / (spread or 1), 0, 0.9999)
    return float(successive ** (1 / lags[is_short].mean()))


@dataclass(frozen=True)
class TimeInterpolation:
    """Carries a table's rows to other steps, each from the row before it and the row after it.

    With the correlations a and b to those rows, their weights are a (1 − b²) and b (1 − a²), over
    1 − a² b². A step that has a row of its own takes just that.

    Attributes
    ----------
    rows
        The rows that are needed.
    position
        Over (step, side), the place of each step's two rows in `rows`.
    weights, correlations
        Over (step, side).
    """

    rows: Integers
    position: Integers
    weights: Floats
    correlations: Floats

    @classmethod
    def between(cls, known: Floats, steps: Floats, correlation: float) -> "TimeInterpolation":
        """From the rows at the `known` steps, given the `correlation` over one step."""
        after = np.searchsorted(known, steps + 1e-9)
        rows = np.column_stack([after - 1, after])
        exists = (rows >= 0) & (rows < len(known))
        rows = np.clip(rows, 0, len(known) - 1)
        lags = np.abs(known[rows] - steps[:, None]).round(8)
        exists[:, 1] &= ~(exists[:, 0] & (lags[:, 0] == 0))
        rows[:, 1] = np.where(exists[:, 1], rows[:, 1], rows[:, 0])
        near = np.where(exists, correlation**lags, 0)
        weights = near * (1 - near[:, ::-1] ** 2) / (1 - np.prod(near, axis=1, keepdims=True) ** 2)
        used, position = np.unique(rows, return_inverse=True)
        return cls(used, position.reshape(rows.shape), weights, near)

    def mean(self, anomalies: Floats) -> Floats:
        """The anomalies over (step, place), from those over (`rows`, place)."""
        return self._weighted(anomalies, self.weights)

    def variance(self, variances: Floats, totals: Floats) -> Floats:
        """Their error variances, from those at `rows` and each place's variance without data."""
        explained = self.weights * self.correlations
        unexplained = np.maximum(1 - explained.sum(axis=1), 0)
        return self._weighted(variances, explained) + np.outer(unexplained, totals)

    def _weighted(self, table: Floats, weights: Floats) -> Floats:
        before, after = self.position.T
        return np.asarray(table[before] * weights[:, :1] + table[after] * weights[:, 1:])
