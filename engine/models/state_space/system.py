"""The likelihood of Zₜ = Xₜ β + K Yₜ + eₜ with Yₜ = G Yₜ₋₁ + ηₜ, and its derivatives.

The errors e have the covariance Σ = sill · exp(-h / range) + nugget · I. It is inverted once, to P.
With the sites m missing at a time, the inverse among the others is P - P[:, m] P[m, m]⁻¹ P[m, :].
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from engine.models.state_space.kalman import smooth
from engine.models.state_space.tridiagonal import entry_positions
from engine.numerics.arrays import Flags, Floats, Integers

_ENTRIES_AT_ONCE = 4_000_000
# The first state's mean has a prior of this many times its variance, so that G = 0 is no trouble.
_PRIOR_VARIANCE_FACTOR = 100


@dataclass(frozen=True)
class Dynamics:
    """The parameters of the state-space model.

    Attributes
    ----------
    transition, innovation : ndarray
        The matrix G, and the covariance matrix of η.
    sill, range, nugget : float
        The covariance of the errors e, with the range in km.
    first_variance : float
        The variance of the state before the first time.
    fixed_linear : ndarray or None
        β and then that state's mean, if they are given rather than estimated.
    autocorrelation : float
        The correlation φ of the errors with those of the step before.
    """

    transition: Floats
    innovation: Floats
    sill: float
    range: float
    nugget: float
    first_variance: float
    fixed_linear: Floats | None = None
    autocorrelation: float = 0.0

    def errors(self, distance: Floats) -> Floats:
        """The errors' covariance. A distance must be 0 only from a site to itself."""
        return np.asarray(
            self.sill * np.exp(-distance / self.range) + self.nugget * (distance == 0)
        )


@dataclass(frozen=True)
class Unknowns:
    """The states and missing values, in a block for the first state and then one for each row.

    `flags` says which of the p states and the sites are unknown in each block, and `sizes` counts
    them. For each pair of unknowns `within` a block, or `between` neighbouring blocks, there are
    the earlier block and the pair's index in a flat square table of states and sites.
    """

    flags: Flags
    sizes: Integers
    within: tuple[Integers, Integers]
    between: tuple[Integers, Integers]


@dataclass(frozen=True)
class ObservationPanel:
    """The observations over (row, site), with a row for each time that holds a value.

    Attributes
    ----------
    columns
        The values z and then the terms X, over (row, site, column); 0 where there is no value.
    observed
        Whether each cell has a value.
    steps
        Each row's time, in steps after the first.
    loadings
        The matrix K.
    distance
        The distances among the sites, in km.
    """

    columns: Floats
    observed: Flags
    steps: Integers
    loadings: Floats
    distance: Floats

    @property
    def unknown_pairs(self) -> int:
        """The number of pairs of unknowns within rows, which autoregressive errors must store."""
        return int(np.sum((self.loadings.shape[1] + np.sum(~self.observed, axis=1)) ** 2))

    @cached_property
    def unknowns(self) -> Unknowns:
        """The layout of the states and missing values."""
        flags = np.pad(~self.observed, ((1, 0), (self.loadings.shape[1], 0)))
        flags[:, : self.loadings.shape[1]] = True
        sizes, which = flags.sum(axis=1), np.nonzero(flags)[1]

        def pairs(below: bool) -> tuple[Integers, Integers]:
            block, row, column = entry_positions(sizes, below)
            return block, which[row] * flags.shape[1] + which[column]

        return Unknowns(flags, sizes, pairs(False), pairs(True))

    def take(self, sites: Integers) -> "ObservationPanel":
        """The panel of some sites."""
        rows = np.flatnonzero(self.observed[:, sites].any(axis=1))
        cells = (rows[:, None], sites)
        distance = self.distance[np.ix_(sites, sites)]
        return ObservationPanel(
            self.columns[cells],
            self.observed[cells],
            self.steps[rows],
            self.loadings[sites],
            distance,
        )


class Precision:
    """The errors' precision matrix Σ⁻¹ among the sites that have a value, for each row."""

    def __init__(self, covariance: Floats, observed: Flags) -> None:
        factor = cho_factor(covariance, check_finite=False)
        self.full = cho_solve(factor, np.eye(len(covariance)))
        self.observed = observed
        self.log_determinant = 2 * len(observed) * np.log(np.diag(factor[0])).sum()

    def gaps(self, rows: Integers | None = None) -> Iterator[tuple[Integers, Integers, Floats]]:
        """For rows with equally many missing sites: those rows, the sites, and P[m, m]."""
        rows = np.arange(len(self.observed)) if rows is None else rows
        counts = np.sum(~self.observed[rows], axis=1)
        for count in np.unique(counts[counts > 0]):
            same_count = rows[counts == count]
            for batch in np.array_split(
                same_count, -(-len(same_count) * count**2 // _ENTRIES_AT_ONCE)
            ):
                missing = np.nonzero(~self.observed[batch])[1].reshape(len(batch), count)
                yield batch, missing, self.full[missing[:, :, None], missing[:, None, :]]

    def solve(self, columns: Floats) -> tuple[Floats, float, Floats]:
        """Σ⁻¹ times (row, site, column), the sum of log det Σ, and the sum of Σ⁻¹ over the rows."""
        size, total = len(self.full), self.log_determinant
        weighted = self._multiply(columns)
        filled = np.zeros_like(columns)
        inner = np.zeros(size * size)
        for rows, missing, block in self.gaps():
            inverse = np.linalg.inv(block)
            total += np.linalg.slogdet(block)[1].sum()
            filled[rows[:, None], missing] = inverse @ weighted[rows[:, None], missing]
            cells = missing[:, :, None] * size + missing[:, None, :]
            inner += np.bincount(cells.ravel(), inverse.ravel(), len(inner))
        summed = len(columns) * self.full
        if not self.observed.all():
            weighted = (weighted - self._multiply(filled)) * self.observed[:, :, None]
            summed = summed - self.full @ inner.reshape(size, size) @ self.full
        return weighted, float(total), summed

    def _multiply(self, columns: Floats) -> Floats:
        return np.asarray(np.tensordot(columns, self.full, (1, 0)).transpose(0, 2, 1))


class Posterior(ABC):
    """The distribution of the states given all values, and the likelihood.

    Attributes
    ----------
    record, dynamics
        The panel of observations, and the parameters.
    linear, covariance
        The estimates of β and then of the first state's mean, and their covariance matrix.
    contrast
        The vector (1, −linear), which combines the columns into residuals.
    means, variance
        The smoothed means for each column, and the smoothed variances, from before the first time.
    log_likelihood, objective
        The log-likelihood, without and with the prior of the first state's mean.
    """

    record: ObservationPanel
    dynamics: Dynamics
    means: Floats
    variance: Floats
    _lag_covariance: Floats

    @abstractmethod
    def error_covariance_gradient(self) -> Floats:
        """The derivative of the log-likelihood by Σ."""

    @cached_property
    def states(self) -> Floats:
        """The smoothed means, from the time before the first."""
        return np.asarray(self.means @ self.contrast)

    def state_moments(self) -> tuple[Floats, Floats, Floats]:
        """The sums of E[Yₜ Yₜᵀ], E[Yₜ Yₜ₋₁ᵀ] and E[Yₜ₋₁ Yₜ₋₁ᵀ]."""
        current, previous = self.states[1:], self.states[:-1]
        return (
            current.T @ current + self.variance[1:].sum(axis=0),
            current.T @ previous + self._lag_covariance.sum(axis=0),
            previous.T @ previous + self.variance[:-1].sum(axis=0),
        )

    def with_coefficients(
        self, x: Floats, columns: Floats, variance: Floats
    ) -> tuple[Floats, Floats]:
        """The means and variances at targets with the terms `x`, allowing for the estimate of β.

        `columns` holds the predictions of each column, and `variance` is that for a known β.
        """
        gap = np.pad(x, ((0, 0), (0, len(self.dynamics.transition)))) - columns[:, 1:]
        from_beta = np.sum(gap @ self.covariance * gap, axis=1)
        return columns[:, 0] + gap @ self.linear, np.maximum(variance + from_beta, 0)

    def left_out_moments(
        self, row: Integers, site: Integers, weighted: Floats, precision: Floats
    ) -> tuple[Floats, Floats]:
        """The leave-one-out means and variances of some values, allowing for the estimate of β.

        With the precision matrix of all values for a known β, `weighted` is its product with the
        columns and `precision` its diagonal.
        """
        precision = precision - np.sum(weighted[:, 1:] @ self.covariance * weighted[:, 1:], axis=1)
        values = self.record.columns[row, site, 0]
        return values - weighted @ self.contrast / precision, 1 / precision

    def _profile(self, gram: Floats, log_determinant: float) -> None:
        """Estimate `linear` from the columns' weighted products, and set the likelihood."""
        panel, dynamics = self.record, self.dynamics
        width, p = panel.columns.shape[2], panel.loadings.shape[1]
        prior = np.diag(np.append(np.zeros(width - 1), np.ones(p))) / (
            _PRIOR_VARIANCE_FACTOR * dynamics.first_variance
        )
        if dynamics.fixed_linear is None:
            self.covariance: Floats = np.asarray(np.linalg.inv(gram[1:, 1:] + prior))
            self.linear = self.covariance @ gram[1:, 0]
        else:
            self.covariance, self.linear = 0 * prior, dynamics.fixed_linear
        self.contrast = np.append(1, -self.linear)
        squares = self.contrast @ gram @ self.contrast
        constant = panel.observed.sum() * np.log(2 * np.pi)
        self.log_likelihood = -float(constant + log_determinant + squares) / 2
        self.objective = self.log_likelihood - float(self.linear @ prior @ self.linear) / 2


class KalmanPosterior(Posterior):
    """The posterior for errors that are independent over time.

    It has the attributes of `Posterior`, and those below.

    Attributes
    ----------
    precision
        Σ⁻¹ among the sites that have a value.
    weighed, weighed_loadings
        Σ⁻¹ times the columns, and Σ⁻¹K, for each row.
    """

    def __init__(self, panel: ObservationPanel, dynamics: Dynamics) -> None:
        self.record, self.dynamics = panel, dynamics
        k = panel.loadings
        steps = panel.steps
        width = panel.columns.shape[2]
        p = k.shape[1]
        self.precision = Precision(dynamics.errors(panel.distance), panel.observed)
        both = np.concatenate([panel.columns, panel.observed[:, :, None] * k], axis=2)
        weighted, log_determinant, self._precision_sum = self.precision.solve(both)
        self.weighed_loadings = weighted[:, :, width:]
        # The first state's mean acts as p more columns: they hold no data and start it at -1.
        self.weighed = np.concatenate([weighted[:, :, :width], 0 * self.weighed_loadings], axis=2)
        information = np.zeros((steps[-1] + 1, p, p))
        information_vector = np.zeros((steps[-1] + 1, p, width + p))
        information[steps], information_vector[steps] = (
            k.T @ self.weighed_loadings,
            k.T @ self.weighed,
        )
        self.means, self.variance, self._lag_covariance, gram, state_log_determinant = smooth(
            information,
            information_vector,
            np.ascontiguousarray(dynamics.transition),
            np.ascontiguousarray(dynamics.innovation),
            np.hstack([np.zeros((p, width)), -np.eye(p)]),
            dynamics.first_variance * np.eye(p),
        )
        gram[:width] += np.tensordot(panel.columns, self.weighed, ((0, 1), (0, 1)))
        self._profile(gram, log_determinant + state_log_determinant)

    @cached_property
    def weighed_errors(self) -> Floats:
        """Σ⁻¹ times what the smoothed state leaves of each column, on (row, site, column)."""
        return np.asarray(self.weighed - self.weighed_loadings @ self.means[self.record.steps + 1])

    def error_covariance_gradient(self) -> Floats:
        """The derivative by Σ, which by Fisher's identity is Σₜ (Σ⁻¹ E[e eᵀ] Σ⁻¹ - Σ⁻¹) / 2."""
        w = self.weighed_errors @ self.contrast
        h = self.weighed_loadings
        state_variance = np.tensordot(h @ self.variance[self.record.steps + 1], h, ((0, 2), (0, 2)))
        return np.asarray(w.T @ w + state_variance - self._precision_sum) / 2
