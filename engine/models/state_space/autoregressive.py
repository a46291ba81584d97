"""The exact likelihood when the errors are autoregressive: Cov(eₜ, eₜ₊ᵤ) = φᵘ Σ.

The errors of all sites, at the times that hold a value, have the precision matrix W ⊗ P, where W is
tridiagonal and P = Σ⁻¹. A time's unknowns u are its state and what its missing values add to Xβ:

    e = (z − Xβ, with 0 in the gaps) + H u,    H = some columns of (−K, I)

So the posterior precision of all unknowns is block-tridiagonal, and the work depends on the number
of gaps at a time, as it does for independent errors. Block 0 is the state before the first time.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from engine.models.state_space.system import Dynamics, ObservationPanel, Posterior
from engine.models.state_space.transitions import Bridge, multi_step
from engine.models.state_space.tridiagonal import BlockTridiagonal
from engine.numerics.arrays import Floats


class AutoregressivePosterior(Posterior):
    """The posterior for autoregressive errors. It has the attributes of `Posterior`, and these.

    Attributes
    ----------
    precision, effects
        P, and (−K, I).
    block_steps
        The time of each block.
    diagonal, below
        W on its diagonal, for each block, and below it.
    unknown_covariance
        The covariances of the unknowns within a block, and with those of the block before.
    block_states, errors
        The smoothed Y and e of each block, for each column.
    """

    def __init__(self, panel: ObservationPanel, dynamics: Dynamics) -> None:
        self.record, self.dynamics = panel, dynamics
        (rows, sites, width), p = panel.columns.shape, panel.loadings.shape[1]
        factor = cho_factor(dynamics.errors(panel.distance), check_finite=False)
        self.precision = cho_solve(factor, np.eye(sites), check_finite=False)
        self.effects = np.hstack([-panel.loadings, np.eye(sites)])
        self.block_steps = np.append(-1, panel.steps)
        correlation = self._correlations(dynamics.autocorrelation)
        self.below = -correlation / (1 - correlation**2)
        self.diagonal = np.append(0, 1 / (1 - correlation**2))
        self.diagonal[:-1] -= correlation * self.below

        # The first state's mean acts as p more columns: they hold no data and start it at -1.
        columns = np.zeros((rows + 1, width + p, sites))
        columns[1:, :width] = panel.columns.mT
        weighted = self.weigh(columns.reshape(rows + 1, -1)).reshape(-1, sites) @ self.precision
        by_effect = np.hstack([weighted @ panel.loadings, -weighted])
        right = by_effect.reshape(rows + 1, width + p, -1).mT[panel.unknowns.flags]
        right[:p, width:] = -np.eye(p) / dynamics.first_variance
        matrix, state_log_determinant = self._unknown_precision()
        solution, self.unknown_covariance, log_determinant = matrix.solve(right)

        gram = (columns @ weighted.reshape(columns.shape).mT).sum(axis=0) - right.T @ solution
        gram[width:, width:] += np.eye(p) / dynamics.first_variance
        log_determinant += state_log_determinant + 2 * rows * np.log(np.diag(factor[0])).sum()
        self._profile(gram, log_determinant + sites * np.log1p(-(correlation**2)).sum())

        unknowns = np.zeros((rows + 1, p + sites, width + p))
        unknowns[panel.unknowns.flags] = solution
        self.block_states = unknowns[:, :p].copy()
        self.errors = columns.mT + unknowns[:, p:] - panel.loadings @ self.block_states
        self._smooth_states()

    def weigh(self, table: Floats) -> Floats:
        """W times a table with a row for each block."""
        product = self.diagonal[:, None] * table
        product[1:] += self.below[:, None] * table[:-1]
        product[:-1] += self.below[:, None] * table[1:]
        return product

    def error_covariance_gradient(self) -> Floats:
        """The derivative by Σ: (P S P − rows · P) / 2, where S = Σₜₛ Wₜₛ E[eₜ eₛᵀ]."""
        unknowns, covariance = self.record.unknowns, self.unknown_covariance
        size, p = self.effects.shape[1], self.record.loadings.shape[1]
        within, between = (
            np.bincount(cells, weights[block] * entries, size**2).reshape(size, size)
            for (block, cells), weights, entries in (
                (unknowns.within, self.diagonal, covariance.diagonal),
                (unknowns.between, self.below, covariance.below),
            )
        )
        total = within + between + between.T
        total = total[p:] - self.record.loadings @ total[:p]
        moment = total[:, p:] - total[:, :p] @ self.record.loadings.T
        moment += self._residuals.T @ self.weigh(self._residuals)
        gradient = self.precision @ moment @ self.precision - len(self.below) * self.precision
        return np.asarray(gradient / 2)

    def autocorrelation_objective(self, autocorrelation: float) -> tuple[float, float]:
        """The expected log-density of the errors under another φ, and its derivative by φ.

        With ρ = φᵘ for a time that lies u steps after the last, it is, up to a constant, the sum of

            −(sites · log(1 − ρ²) + E[(e − ρ e₋)ᵀ P (e − ρ e₋)] / (1 − ρ²)) / 2

        At the posterior's own φ, the derivative is that of the log-likelihood.
        """
        squares, products = self._error_moments
        rho, sites = self._correlations(autocorrelation), len(self.precision)
        share, lags = 1 - rho**2, np.diff(self.record.steps)
        innovations = (squares[1:] - 2 * rho * products + rho**2 * squares[:-1]) / share
        slopes = (rho * (sites - innovations - squares[:-1]) + products) / share
        return (
            -float(np.sum(sites * np.log(share) + innovations)) / 2,
            float(slopes[1:] @ (lags * autocorrelation ** (lags - 1.0))),
        )

    def _correlations(self, autocorrelation: float) -> Floats:
        """The correlation of each row's errors with those of the row before."""
        return np.append(0, autocorrelation ** np.diff(self.record.steps).astype(float))

    @cached_property
    def _residuals(self) -> Floats:
        return np.asarray(np.einsum("bsc,c->bs", self.errors, self.contrast))

    @cached_property
    def _effect_products(self) -> tuple[Floats, Floats]:
        """The entries of HᵀPH within each block, and between it and the block before."""
        side = np.hstack([-self.precision @ self.record.loadings, self.precision])
        table = np.vstack([-self.record.loadings.T @ side, side]).ravel()
        return table[self.record.unknowns.within[1]], table[self.record.unknowns.between[1]]

    @cached_property
    def _error_moments(self) -> tuple[Floats, Floats]:
        """E[eᵀPe] of each block, and E[eᵀPe₋] with the block before."""
        unknowns, covariance = self.record.unknowns, self.unknown_covariance
        errors, (within, between) = self._residuals, self._effect_products
        weighted = errors @ self.precision
        return (
            np.sum(weighted * errors, axis=1)
            + np.bincount(unknowns.within[0], within * covariance.diagonal),
            np.sum(weighted[1:] * errors[:-1], axis=1)
            + np.bincount(unknowns.between[0], between * covariance.below),
        )

    def _unknown_precision(self) -> tuple[BlockTridiagonal, float]:
        """The posterior precision of the unknowns, and log det of the states' prior covariance."""
        dynamics, unknowns = self.dynamics, self.record.unknowns
        within, between = self._effect_products
        matrix = BlockTridiagonal(
            unknowns.sizes,
            self.diagonal[unknowns.within[0]] * within,
            self.below[unknowns.between[0]] * between,
        )
        lags, lag = np.unique(np.diff(self.block_steps), return_inverse=True)
        g, q = multi_step(dynamics.transition, dynamics.innovation, lags)
        inverse, p, blocks = np.linalg.inv(q), q.shape[1], np.arange(len(unknowns.sizes))
        states = matrix.cells(blocks, p, p)
        matrix.diagonal[states[0]] += np.eye(p) / dynamics.first_variance
        matrix.diagonal[states[1:]] += inverse[lag]
        matrix.diagonal[states[:-1]] += (g.mT @ inverse @ g)[lag]
        matrix.below[matrix.cells(blocks[:-1], p, p, below=True)] -= (inverse @ g)[lag]
        return matrix, p * np.log(dynamics.first_variance) + np.linalg.slogdet(q)[1][lag].sum()

    def _smooth_states(self) -> None:
        """Set the states' moments at every step. Those without a value lie between two blocks."""
        dynamics, steps, p = self.dynamics, self.block_steps, len(self.dynamics.transition)
        covariance = self.unknown_covariance.pairs(np.arange(1, len(steps)), p, p)
        self.means = np.empty((steps[-1] + 2, *self.block_states.shape[1:]))
        self.variance = np.empty((steps[-1] + 2, p, p))
        self._lag_covariance = np.empty((steps[-1] + 1, p, p))
        self.means[steps + 1], self._lag_covariance[steps[1:]] = (
            self.block_states,
            covariance[:, p:, :p],
        )
        self.variance[0], self.variance[steps[1:] + 1] = (
            covariance[0, :p, :p],
            covariance[:, p:, p:],
        )
        lengths = np.diff(steps)
        earlier = np.repeat(np.arange(len(lengths)), lengths)
        if not len(times := np.flatnonzero(lengths[earlier] > 1)):
            return
        earlier = earlier[times]
        now, before = (
            Bridge.of(
                dynamics.transition, dynamics.innovation, at - steps[earlier], lengths[earlier]
            )
            for at in (times, times - 1)
        )
        ends = np.concatenate([self.block_states[earlier], self.block_states[earlier + 1]], axis=1)
        cross = now.weights @ covariance[earlier]
        self.means[times + 1] = now.weights @ ends
        self.variance[times + 1] = cross @ now.weights.mT + now.variance
        self._lag_covariance[times] = cross @ before.weights.mT + now.lag_covariance
