"""Sums over all pairs of values, for every two sites at once.

Sites repeat, so the sums for one window of time lags are matrix products. With z the (time, site)
values (0 in gaps), m the mask of observed cells and primes for the later time,

    pairs = mᵀ m′        Σ (z - z′)² = (z²)ᵀ m′ + mᵀ z′² - 2 zᵀ z′
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from engine.data.dataset import values_of
from engine.data.points import ReferenceFrame
from engine.numerics.arrays import Floats, Integers
from engine.numerics.compiling import jit

_SITES_PER_BLOCK = 256


class PairTables:
    """Sums over pairs of values, in tables by (earlier site, later site).

    A simultaneous pair counts half in each order. `moments` stacks m, z and z², and then
    any known `error_variances`, which are given over (time, site).
    """

    def __init__(
        self, data: xr.Dataset, robust: bool = False, error_variances: Floats | None = None
    ) -> None:
        steps = ReferenceFrame.of(data).steps(data)
        self.robust = robust
        order = np.argsort(steps)
        self.values = values_of(data)[order]
        self.steps = steps[order]
        mask = ~np.isnan(self.values)
        centred = np.where(mask, self.values - self.values[mask].mean(), 0.0)
        errors = [] if error_variances is None else [np.where(mask, error_variances[order], 0.0)]
        self.moments = np.stack([mask.astype(float), centred, centred**2, *errors])

    def by_block(self, low: float, high: float) -> Iterator[tuple[slice, list[Floats]]]:
        """Yield each block of earlier sites with three tables, for the lags in (low, high].

        The tables hold the number of pairs, the sum of their squared differences (if `robust`, of
        the square roots of their absolute differences), and the sum of their lags. A negative `low`
        includes simultaneous pairs. With known error variances, a fourth table holds their sum.
        """
        steps, (mask, z, z_squared, *errors) = self.steps, self.moments
        with_lag_zero = bool(low < 0)
        first = np.searchsorted(steps, steps + max(low, 0), side="right")
        stop = np.searchsorted(steps, steps + high, side="right")
        later = _window_sums(self.moments, first, stop)
        lags = (
            _window_sums((mask * steps[:, None])[None], first, stop)[0] - later[0] * steps[:, None]
        )
        later = later + self.moments / 2 if with_lag_zero else later
        # Where all pairs share one lag, as on a regular axis, a product is saved.
        longest_lags = np.unique((steps[stop - 1] - steps)[stop > first]).tolist()
        if with_lag_zero:
            longest_lags.append(0)
        common_lag = (
            longest_lags[0] if len(longest_lags) == 1 and np.all(stop - first <= 1) else None
        )
        for start in range(0, mask.shape[1], _SITES_PER_BLOCK):
            block = slice(start, start + _SITES_PER_BLOCK)
            pairs = mask[:, block].T @ later[0]
            if self.robust:
                differences = _root_sums(
                    np.ascontiguousarray(self.values[:, block]),
                    np.ascontiguousarray(self.values),
                    first,
                    stop,
                    with_lag_zero,
                )
            else:
                differences = (
                    z_squared[:, block].T @ later[0]
                    + mask[:, block].T @ later[2]
                    - 2 * z[:, block].T @ later[1]
                )
            error_sums = [e[:, block].T @ later[0] + mask[:, block].T @ later[3] for e in errors]
            if with_lag_zero:  # remove the pairs of each value with itself
                rows = np.arange(len(pairs))
                pairs[rows, rows + start] -= mask[:, block].sum(axis=0) / 2
                if errors:
                    error_sums[0][rows, rows + start] -= errors[0][:, block].sum(axis=0)
            lag_sums = mask[:, block].T @ lags if common_lag is None else pairs * common_lag
            yield block, [pairs, differences, lag_sums, *error_sums]


def _window_sums(arrays: Floats, first: Integers, stop: Integers) -> Floats:
    """For each time, the sum of `arrays` over the times from `first` to before `stop`."""
    padded = np.concatenate([arrays, np.zeros_like(arrays[:, :1])], axis=1)
    if np.all(stop - first <= 1):
        return padded[:, np.where(stop > first, first, -1)]
    before = np.cumsum(padded, axis=1) - padded
    return before[:, stop] - before[:, first]


@jit()
def _root_sums(
    block: Floats, values: Floats, first: Integers, stop: Integers, with_lag_zero: bool
) -> Floats:
    """Σ √|z − z′| for each site of `block` with each site of `values`, skipping NaN."""
    sums = np.zeros((block.shape[1], values.shape[1]))
    for t in range(len(values)):
        for later in range(first[t] - with_lag_zero, stop[t]):
            weight = 0.5 if later == t else 1.0
            for a in range(block.shape[1]):
                for b in range(values.shape[1]):
                    root = np.sqrt(abs(block[t, a] - values[later, b]))
                    sums[a, b] += weight * root if root == root else 0.0
    return sums
