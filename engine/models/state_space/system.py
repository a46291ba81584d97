"""The likelihood of Zₜ = Xₜ β + K Yₜ + eₜ with Yₜ = G Yₜ₋₁ + ηₜ, and its derivatives.

The errors e have the covariance Σ = sill · exp(-h / range) + nugget · I. It is inverted once, to P.
With the sites m missing at a time, the inverse among the others is P - P[:, m] P[m, m]⁻¹ P[m, :].
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from engine.models.state_space.kalman import smooth
from engine.numerics.arrays import Flags, Floats, Integers

_ENTRIES_AT_ONCE = 4_000_000
# The first state's mean has a prior of this many times its variance, so that G = 0 is no trouble.
_VAGUE = 100


@dataclass(frozen=True)
class Dynamics:
    """G, the covariance of η, the errors' covariance, and the variance of the state before the
    first time. Unless `known` gives β and then that state's mean, they are estimated.
    """

    transition: Floats
    innovation: Floats
    sill: float
    range: float
    nugget: float
    first_variance: float
    known: Floats | None = None

    def errors(self, distance: Floats) -> Floats:
        """Their covariance, at distances that are 0 just from a site to itself."""
        return np.asarray(
            self.sill * np.exp(-distance / self.range) + self.nugget * (distance == 0)
        )


@dataclass(frozen=True)
class Record:
    """`columns` holds z and then X, on (row, site, column), and is 0 where nothing is `observed`.

    Each row has some value, and lies `steps` after the first time.
    """

    columns: Floats
    observed: Flags
    steps: Integers
    loadings: Floats
    distance: Floats

    def take(self, sites: Integers) -> "Record":
        """The record of some sites."""
        rows = np.flatnonzero(self.observed[:, sites].any(axis=1))
        cells = (rows[:, None], sites)
        distance = self.distance[np.ix_(sites, sites)]
        return Record(
            self.columns[cells],
            self.observed[cells],
            self.steps[rows],
            self.loadings[sites],
            distance,
        )


class Precision:
    """Σ⁻¹ among the sites that have a value, for each row."""

    def __init__(self, covariance: Floats, observed: Flags) -> None:
        factor = cho_factor(covariance, check_finite=False)
        self.full, self.observed = cho_solve(factor, np.eye(len(covariance))), observed
        self.log_determinant = 2 * len(observed) * np.log(np.diag(factor[0])).sum()

    def gaps(self, rows: Integers | None = None) -> Iterator[tuple[Integers, Integers, Floats]]:
        """For rows with equally many missing sites: those rows, the sites, and P[m, m]."""
        rows = np.arange(len(self.observed)) if rows is None else rows
        counts = np.sum(~self.observed[rows], axis=1)
        for count in np.unique(counts[counts > 0]):
            alike = rows[counts == count]
            for some in np.array_split(alike, -(-len(alike) * count**2 // _ENTRIES_AT_ONCE)):
                missing = np.nonzero(~self.observed[some])[1].reshape(len(some), count)
                yield some, missing, self.full[missing[:, :, None], missing[:, None, :]]

    def weigh(self, columns: Floats) -> tuple[Floats, float, Floats]:
        """Σ⁻¹ times (row, site, column), the sum of log det Σ, and the sum of Σ⁻¹ over the rows."""
        size, total = len(self.full), self.log_determinant
        weighed, filled, inner = self._times(columns), np.zeros_like(columns), np.zeros(size * size)
        for rows, missing, block in self.gaps():
            inverse = np.linalg.inv(block)
            total += np.linalg.slogdet(block)[1].sum()
            filled[rows[:, None], missing] = inverse @ weighed[rows[:, None], missing]
            cells = missing[:, :, None] * size + missing[:, None, :]
            inner += np.bincount(cells.ravel(), inverse.ravel(), len(inner))
        summed = len(columns) * self.full
        if not self.observed.all():
            weighed = (weighed - self._times(filled)) * self.observed[:, :, None]
            summed = summed - self.full @ inner.reshape(size, size) @ self.full
        return weighed, float(total), summed

    def _times(self, columns: Floats) -> Floats:
        return np.asarray(np.tensordot(columns, self.full, (1, 0)).transpose(0, 2, 1))


class Posterior:
    """The states given all values. `linear` holds β and then the first state's mean."""

    def __init__(self, record: Record, dynamics: Dynamics) -> None:
        self.record, self.dynamics = record, dynamics
        k, steps, width = record.loadings, record.steps, record.columns.shape[2]
        p = k.shape[1]
        self.precision = Precision(dynamics.errors(record.distance), record.observed)
        both = np.concatenate([record.columns, record.observed[:, :, None] * k], axis=2)
        weighed, log_determinant, self._summed = self.precision.weigh(both)
        self.weighed_loadings = weighed[:, :, width:]
        # The first state's mean acts as p more columns: they hold no data and start it at -1.
        self.weighed = np.concatenate([weighed[:, :, :width], 0 * self.weighed_loadings], axis=2)
        information, pull = np.zeros((steps[-1] + 1, p, p)), np.zeros((steps[-1] + 1, p, width + p))
        information[steps], pull[steps] = k.T @ self.weighed_loadings, k.T @ self.weighed
        self.means, self.variance, self._across, gram, more = smooth(
            information,
            pull,
            np.ascontiguousarray(dynamics.transition),
            np.ascontiguousarray(dynamics.innovation),
            np.hstack([np.zeros((p, width)), -np.eye(p)]),
            dynamics.first_variance * np.eye(p),
        )
        gram[:width] += np.tensordot(record.columns, self.weighed, ((0, 1), (0, 1)))
        prior = np.diag(np.append(np.zeros(width - 1), np.ones(p))) / (
            _VAGUE * dynamics.first_variance
        )
        if dynamics.known is None:
            self.covariance: Floats = np.asarray(np.linalg.inv(gram[1:, 1:] + prior))
            self.linear = self.covariance @ gram[1:, 0]
        else:
            self.covariance, self.linear = 0 * prior, dynamics.known
        self.contrast = np.append(1, -self.linear)
        squares = self.contrast @ gram @ self.contrast
        constant = record.observed.sum() * np.log(2 * np.pi)
        self.log_likelihood = -float(constant + log_determinant + more + squares) / 2
        self.objective = self.log_likelihood - float(self.linear @ prior @ self.linear) / 2

    @cached_property
    def states(self) -> Floats:
        """The smoothed means, from the time before the first."""
        return np.asarray(self.means @ self.contrast)

    @cached_property
    def weighed_errors(self) -> Floats:
        """Σ⁻¹ times what the smoothed state leaves of each column, on (row, site, column)."""
        return np.asarray(self.weighed - self.weighed_loadings @ self.means[self.record.steps + 1])

    def state_moments(self) -> tuple[Floats, Floats, Floats]:
        """The sums of E[Yₜ Yₜᵀ], E[Yₜ Yₜ₋₁ᵀ] and E[Yₜ₋₁ Yₜ₋₁ᵀ]."""
        now, before = self.states[1:], self.states[:-1]
        return (
            now.T @ now + self.variance[1:].sum(axis=0),
            now.T @ before + self._across.sum(axis=0),
            before.T @ before + self.variance[:-1].sum(axis=0),
        )

    def error_slopes(self) -> Floats:
        """The derivative by Σ, which by Fisher's identity is Σₜ (Σ⁻¹ E[e eᵀ] Σ⁻¹ - Σ⁻¹) / 2."""
        w, h = self.weighed_errors @ self.contrast, self.weighed_loadings
        unsure = np.tensordot(h @ self.variance[self.record.steps + 1], h, ((0, 2), (0, 2)))
        return np.asarray(w.T @ w + unsure - self._summed) / 2
