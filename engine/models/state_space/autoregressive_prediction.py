"""Predictions when the errors are autoregressive.

A target with terms x, loadings k and covariances c with the sites' errors is

    z = xᵀβ + kᵀY + cᵀPe + ξ

where ξ is independent of all data and has the variance Σ(0) − cᵀPc. The Y and e of its time are
linear in the unknowns of at most two neighbouring blocks, plus noise of their own.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from engine.models.state_space.autoregressive import AutoregressivePosterior
from engine.models.state_space.transitions import Bridge, multi_step
from engine.numerics.arrays import Flags, Floats, Integers

_ENTRIES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class _TimeWeights:
    """How the state and the errors of some times follow from a `block` and the one before it.

    `state` is over (time, which of the two, p, p) and `errors` over (time, which of the two). The
    earlier block counts only where `is_between`. The noise has the variances `state_variance` and
    `error_share` · Σ.
    """

    block: Integers
    is_between: Flags
    state: Floats
    errors: Floats
    state_variance: Floats
    error_share: Floats

    @classmethod
    def of(cls, posterior: AutoregressivePosterior, times: Integers) -> "_TimeWeights":
        """Before time 0, the state has mean 0 and its average second moment as variance."""
        dynamics, steps = posterior.dynamics, posterior.block_steps
        g, q = dynamics.transition, dynamics.innovation
        block = np.searchsorted(steps, times).clip(1, len(steps) - 1)
        since, until = times - steps[block - 1], steps[block] - times
        is_between = (until > 0) & (times >= 0)
        state = np.zeros((len(times), 2, *g.shape))
        state[:, 1], variance = multi_step(g, q, np.maximum(-until, 0))
        bridge = Bridge.of(g, q, since[is_between], (since + until)[is_between])
        state[is_between] = np.stack(np.split(bridge.weights, 2, axis=2), axis=1)
        variance[is_between] = bridge.variance
        state[times < 0], variance[times < 0] = 0, posterior.state_moments()[0] / (steps[-1] + 1)
        # The correlations with the errors of the earlier block, and with those of the later.
        a, b = dynamics.autocorrelation ** np.abs([since, until]).astype(float)
        a = np.where(is_between & (block > 1), a, 0)
        errors = np.column_stack([a * (1 - b**2), b * (1 - a**2)]) / (1 - (a * b) ** 2)[:, None]
        share = 1 - errors[:, 0] * a - errors[:, 1] * b
        return cls(block, is_between, state, errors, variance, share)

    def batches(self, sizes: Integers, places: int) -> Iterator[tuple[Integers, int, int]]:
        """Times whose two blocks have equally many unknowns, and those numbers."""
        base = sizes.max() + 1
        keys = np.where(self.is_between, sizes[self.block - 1], 0) * base + sizes[self.block]
        for key in np.unique(keys):
            earlier, later = divmod(int(key), int(base))
            times, size = np.flatnonzero(keys == key), earlier + later
            length = max(1, _ENTRIES_AT_ONCE // (size * max(size, places)))
            for first in range(0, len(times), length):
                yield times[first : first + length], earlier, later


def moments(
    posterior: AutoregressivePosterior,
    steps: Integers,
    site: Integers,
    x: Floats,
    k: Floats,
    distance: Floats,
) -> tuple[Floats, Floats]:
    """The predictive means and variances at targets with the times `steps` and the terms `x`.

    `site` indexes the rows of the loadings `k` and of `distance`, which leads to the observed
    sites.
    """
    dynamics, unknowns, p = posterior.dynamics, posterior.record.unknowns, k.shape[1]
    times, time = np.unique(steps, return_inverse=True)
    weights = _TimeWeights.of(posterior, times)
    c = dynamics.errors(distance)
    kriging_weights = c @ posterior.precision
    by_effect = posterior.effects.T @ kriging_weights.T
    both = np.column_stack([weights.block - 1, weights.block])
    states = (weights.state @ posterior.block_states[both]).sum(axis=1)
    errors = np.einsum("tb,tbsc->tsc", weights.errors, posterior.errors[both])
    columns = (k @ states + kriging_weights @ errors)[time, site]
    variance = dynamics.sill + dynamics.nugget + np.sum(k @ weights.state_variance * k, axis=2)
    variance -= np.outer(1 - weights.error_share, np.sum(kriging_weights * c, axis=1))
    for at, *sizes in weights.batches(unknowns.sizes, len(k)):
        parts = []
        for which in np.flatnonzero(sizes):
            effect = np.nonzero(unknowns.flags[both[at, which]])[1].reshape(len(at), -1)
            parts.append(weights.errors[at, which, None, None] * by_effect[effect])
            parts[-1][:, :p] += weights.state[at, which].mT @ k.T
        slopes = np.concatenate(parts, axis=1)
        covariance = posterior.unknown_covariance.pairs(weights.block[at], *sizes)
        variance[at] += np.sum(slopes * (covariance @ slopes), axis=1)
    return posterior.with_coefficients(x, columns, variance[time, site])


def left_out(
    posterior: AutoregressivePosterior, row: Integers, site: Integers
) -> tuple[Floats, Floats]:
    """The mean and variance of some observed values, each given all the others.

        mean = z − (Πz)ᵢ / Πᵢᵢ,    variance = 1 / Πᵢᵢ

    Π is the precision matrix of all values once β is estimated. A value is tied to the unknowns of
    its own block and of both neighbours, which are independent given those of its own.
    """
    unknowns, covariance = posterior.record.unknowns, posterior.unknown_covariance
    sizes, (sites, place) = unknowns.sizes, np.unique(site, return_inverse=True)
    precision = posterior.precision[sites]
    by_effect = posterior.effects.T @ precision.T
    own = np.outer(posterior.diagonal, np.diag(posterior.precision)[sites])
    before, after = np.append(0, posterior.below), np.append(posterior.below, 0)
    blocks = np.unique(row + 1)
    neighbours = np.minimum(blocks[:, None] + [-1, 0, 1], len(sizes) - 1)
    shapes, shape = np.unique(sizes[neighbours], axis=0, return_inverse=True)
    for number, (first, middle, last) in enumerate(shapes.tolist()):
        at = blocks[shape == number]
        early, centre, late = (
            weight[at, None, None]
            * by_effect[np.nonzero(unknowns.flags[block])[1].reshape(len(at), -1)]
            for weight, block in zip(
                (before, posterior.diagonal, after), neighbours[shape == number].T, strict=True
            )
        )
        pair, slopes = covariance.pairs(at, first, middle), np.concatenate([early, centre], axis=1)
        own[at] -= np.sum(slopes * (pair @ slopes), axis=1)
        inner = at < len(sizes) - 1
        through = centre + np.linalg.solve(pair[:, first:, first:], pair[:, first:, :first] @ early)
        with_late = covariance.pairs(at[inner] + 1, middle, last)[:, middle:]
        slopes = np.concatenate([2 * through[inner], late[inner]], axis=1)
        own[at[inner]] -= np.sum(late[inner] * (with_late @ slopes), axis=1)
    errors = precision @ posterior.errors
    w = posterior.weigh(errors.reshape(len(errors), -1)).reshape(errors.shape)[row + 1, place]
    return posterior.left_out_moments(row, site, w, own[row + 1, place])
