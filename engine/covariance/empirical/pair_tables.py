"""Sums over all pairs of values, for every two sites at once.

Sites repeat, so the sums for one window of time lags are matrix products. With z the (time, site)
values (0 in gaps), m the mask of observed cells and primes for the later time,

    pairs = mᵀ m′        Σ (z - z′)² = (z²)ᵀ m′ + mᵀ z′² - 2 zᵀ z′
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from engine.data.dataset import values_of
from engine.data.points import Frame
from engine.numerics.arrays import Floats, Integers
from engine.numerics.compiling import jit

_SITES_PER_BLOCK = 256


class PairTables:
    """Tables by (earlier site, later site). A pair at one time counts half in each order."""

    def __init__(self, data: xr.Dataset, robust: bool = False) -> None:
        steps, self.robust = Frame.of(data).steps(data), robust
        order = np.argsort(steps)
        self.values, self.steps = values_of(data)[order], steps[order]
        mask = ~np.isnan(self.values)
        centred = np.where(mask, self.values - self.values[mask].mean(), 0.0)
        self.moments = np.stack([mask.astype(float), centred, centred**2])

    def by_block(self, low: float, high: float) -> Iterator[tuple[slice, list[Floats]]]:
        """For blocks of earlier sites and lags in (low, high]: the pairs, the sum of their squared
        differences (if `robust`, of the roots of their sizes), and the sum of their lags.
        """
        steps, (mask, z, z_squared) = self.steps, self.moments
        first = np.searchsorted(steps, steps + max(low, 0), side="right")
        stop = np.searchsorted(steps, steps + high, side="right")
        later = _sums(self.moments, first, stop)
        lags = _sums((mask * steps[:, None])[None], first, stop)[0] - later[0] * steps[:, None]
        later = later + self.moments / 2 if low < 0 else later
        # Where all pairs share one lag, as on a regular axis, a product is saved.
        gaps = np.unique((steps[stop - 1] - steps)[stop > first]).tolist() + [0] * bool(low < 0)
        common = gaps[0] if len(gaps) == 1 and np.all(stop - first <= 1) else None
        for start in range(0, mask.shape[1], _SITES_PER_BLOCK):
            block = slice(start, start + _SITES_PER_BLOCK)
            pairs = mask[:, block].T @ later[0]
            if self.robust:
                sizes = _root_sums(
                    np.ascontiguousarray(self.values[:, block]),
                    np.ascontiguousarray(self.values),
                    first,
                    stop,
                    bool(low < 0),
                )
            else:
                sizes = (
                    z_squared[:, block].T @ later[0]
                    + mask[:, block].T @ later[2]
                    - 2 * z[:, block].T @ later[1]
                )
            own = np.arange(len(pairs))
            pairs[own, own + start] -= (
                (low < 0) * mask[:, block].sum(axis=0) / 2
            )  # each value met itself
            yield (
                block,
                [pairs, sizes, mask[:, block].T @ lags if common is None else pairs * common],
            )


def _sums(arrays: Floats, first: Integers, stop: Integers) -> Floats:
    """For each time, the sum of `arrays` over the times from `first` to before `stop`."""
    padded = np.concatenate([arrays, np.zeros_like(arrays[:, :1])], axis=1)
    if np.all(stop - first <= 1):
        return padded[:, np.where(stop > first, first, -1)]
    before = np.cumsum(padded, axis=1) - padded
    return before[:, stop] - before[:, first]


@jit()
def _root_sums(
    some: Floats, values: Floats, first: Integers, stop: Integers, with_own: bool
) -> Floats:
    sums = np.zeros((some.shape[1], values.shape[1]))
    for t in range(len(values)):
        for later in range(first[t] - with_own, stop[t]):
            share = 0.5 if later == t else 1.0
            for a in range(some.shape[1]):
                for b in range(values.shape[1]):
                    root = np.sqrt(abs(some[t, a] - values[later, b]))
                    sums[a, b] += share * root if root == root else 0.0
    return sums
