"""The distribution of a vector autoregression's missing values, given all the others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.numerics.arrays import Flags, Floats, Integers
from engine.numerics.compiling import jit
from engine.numerics.envelope import solve_and_invert
from engine.numerics.incomplete import positive_inverse


@dataclass(frozen=True)
class Autoregression:
    """xₜ = A₁ xₜ₋₁ + … + Aₚ xₜ₋ₚ + εₜ, with independent εₜ of the covariance Σ.

    `coefficients` is (A₁ … Aₚ), side by side, and `innovation` is Σ. The first time has
    no past to be predicted from, so its covariance is taken as Σ / `first_weight`.
    """

    coefficients: Floats
    innovation: Floats
    first_weight: float

    @property
    def order(self) -> int:
        """The number of lags p."""
        return self.coefficients.shape[1] // len(self.innovation)

    @cached_property
    def filter(self) -> Floats:
        """(I, −A₁ … −Aₚ), which turns the `stacked` values into εₜ."""
        return np.hstack([np.eye(len(self.innovation)), -self.coefficients])

    @cached_property
    def precision(self) -> Floats:
        """Σ⁻¹."""
        return positive_inverse(self.innovation)


def stacked(table: Floats, order: int) -> Floats:
    """The rows (xₜ, xₜ₋₁ … xₜ₋ₚ) of a (time, site) table, with zeros before its start."""
    padded = np.vstack([np.zeros((order, table.shape[1])), table])
    return np.hstack([padded[order - lag : len(padded) - lag] for lag in range(order + 1)])


def envelope_starts(missing: Flags, order: int) -> Integers:
    """Where each gap's row of the precision matrix starts. Gaps within `order` steps interact."""
    time = np.nonzero(missing)[0]
    ends = np.searchsorted(time, time + order, "right")
    return np.append(0, np.cumsum(ends - np.arange(len(time))))


class Smoothed:
    """A (time, site) table whose gaps are filled with their conditional means.

    The log-density is −½ Σₜ wₜ εₜᵀ Σ⁻¹ εₜ, with a weight wₜ for each time. As a function of the
    gaps it is a quadratic form with a banded matrix, so one factorisation gives their means, and
    the covariances of those that are close in time.
    """

    def __init__(self, process: Autoregression, table: Floats, weights: Floats) -> None:
        weights = np.append(process.first_weight, weights[1:])
        self.process, self.weights, self.missing = process, weights, np.isnan(table)
        order, sites = process.order, table.shape[1]
        self.time, self.site = (np.ascontiguousarray(i) for i in np.nonzero(self.missing))
        self.starts = envelope_starts(self.missing, order)
        self.values = np.where(self.missing, 0, table)
        weighted = process.precision @ process.filter
        self.covariances = _precision_entries(
            process.filter.T @ weighted, weights, self.time, self.site, self.starts, sites
        )
        by_lag = weights[:, None] * (stacked(self.values, order) @ process.filter.T) @ weighted
        gradient = np.zeros(table.shape)
        for lag, part in enumerate(np.hsplit(by_lag, order + 1)):
            gradient[: len(table) - lag] += part[lag:]
        means = -gradient[self.missing]
        if not solve_and_invert(self.covariances, self.starts, means):
            raise np.linalg.LinAlgError("The precision matrix of the gaps is singular.")
        self.values[self.missing] = means

    @classmethod
    def evenly(cls, process: Autoregression, table: Floats) -> "Smoothed":
        """The table, smoothed with equal weights."""
        return cls(process, table, np.ones(len(table)))

    @property
    def variances(self) -> Floats:
        """The conditional variance of each cell, which is 0 where there is a value."""
        table = np.zeros(self.values.shape)
        table[self.missing] = self.covariances[self.starts[:-1]]
        return table

    def moments(self) -> Floats:
        """Σₜ wₜ E(zₜ zₜᵀ) for the `stacked` rows zₜ: the expectation step of the EM algorithm."""
        rows = stacked(self.values, self.process.order) * np.sqrt(self.weights)[:, None]
        uncertain = np.zeros((rows.shape[1], rows.shape[1]))
        sites = self.values.shape[1]
        _add_covariances(
            uncertain, self.covariances, self.weights, self.time, self.site, self.starts, sites
        )
        return np.asarray(rows.T @ rows + uncertain + uncertain.T - np.diag(np.diag(uncertain)))


@jit()
def _precision_entries(
    products: Floats, weights: Floats, time: Integers, site: Integers, starts: Integers, n: int
) -> Floats:
    """The envelope of the gaps' precision matrix, from `products` = Fᵀ Σ⁻¹ F for the filter F."""
    entries, lags = np.zeros(starts[-1]), len(products) // n
    for a in range(len(time)):
        for k in range(starts[a + 1] - starts[a]):
            b = a + k
            apart = time[b] - time[a]
            for lag in range(min(lags - apart, len(weights) - time[b])):
                product = products[(lag + apart) * n + site[a], lag * n + site[b]]
                entries[starts[a] + k] += weights[time[b] + lag] * product
    return entries


@jit()
def _add_covariances(
    total: Floats,
    entries: Floats,
    weights: Floats,
    time: Integers,
    site: Integers,
    starts: Integers,
    n: int,
) -> None:
    """Add each covariance to every stacked row that holds both gaps, on one side of `total`."""
    lags = len(total) // n
    for a in range(len(time)):
        for k in range(starts[a + 1] - starts[a]):
            b = a + k
            apart = time[b] - time[a]
            for lag in range(min(lags - apart, len(weights) - time[b])):
                weighted = weights[time[b] + lag] * entries[starts[a] + k]
                total[(lag + apart) * n + site[a], lag * n + site[b]] += weighted
