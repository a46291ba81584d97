"""The sample space-time variogram.

Sites repeat, so the sums over all pairs of values at one time lag are matrix products. With z the
(time, site) values (0 in gaps), m the mask of observed cells and primes for the later time,

    pairs = mᵀ m′        Σ (z - z′)² = (z²)ᵀ m′ + mᵀ z′² - 2 zᵀ z′

for every two sites at once. Distance bins then add up those site-by-site tables.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from engine.arrays import Floats, Integers
from engine.data.dataset import values_of
from engine.data.geometry import Sites, extent
from engine.data.points import Frame
from engine.data.steps import are_whole
from engine.errors import InputError
from engine.settings import Settings

_DEFAULT_BINS = 15
_MOST_BINS = 1_000
_SITES_PER_BLOCK = 256


class Bins(Settings):
    """How pairs of values are grouped."""

    width: float | None = Field(
        default=None,
        gt=0,
        title="Bin width (km)",
        description="Width of a distance bin. Automatic: a fifteenth of the cutoff.",
    )
    cutoff: float | None = Field(
        default=None,
        gt=0,
        title="Cutoff (km)",
        description="Longest distance used. Automatic: a third of the network's diagonal.",
    )
    max_lag: int = Field(
        default=6, ge=0, le=1_000, title="Longest time lag", description="Counted in time steps."
    )

    def edges(self, data: xr.Dataset) -> Floats:
        """Bin edges from 0 to the cutoff. The last bin is narrower if the width leaves a rest."""
        cutoff = self.cutoff or extent(data) / 3
        if cutoff == 0:
            raise InputError("All sites lie at one location, so there are no distances to bin.")
        width = self.width or cutoff / _DEFAULT_BINS
        count = max(1.0, np.ceil(cutoff / width - 1e-9))
        if count > _MOST_BINS:
            raise InputError(
                f"A width of {width:g} km up to {cutoff:g} km makes more than {_MOST_BINS:,} bins. "
                "Use a greater width or a shorter cutoff."
            )
        return np.append(np.arange(count) * width, cutoff)


@dataclass(frozen=True)
class SampleVariogram:
    """Arrays over (time lag, distance bin), NaN where a bin holds no pair.

    Column 0 is a site with itself; column j holds distances in ``(edges[j-1], edges[j]]``.
    `distance` and `lag` are the means over a bin's pairs.
    """

    edges: Floats
    pairs: Integers
    distance: Floats
    lag: Floats
    gamma: Floats

    def to_frame(self) -> pd.DataFrame:
        """One row for each bin that holds pairs."""
        filled = self.pairs > 0
        return pd.DataFrame(
            {
                "time_lag": np.nonzero(filled)[0],
                "pairs": self.pairs[filled],
                "distance_km": self.distance[filled],
                "gamma": self.gamma[filled],
            }
        )


def sample_variogram(
    data: xr.Dataset, *, width: float | None = None, cutoff: float | None = None, max_lag: int = 6
) -> SampleVariogram:
    """Half the mean squared difference of all pairs of values, by distance and time lag.

    Every pair counts once. Irregular times go to the nearest whole lag, halves downwards.
    """
    bins = Bins.from_settings({"width": width, "cutoff": cutoff, "max_lag": max_lag})
    values, steps = values_of(data), Frame.of(data).steps(data)
    order = np.argsort(steps)
    values, steps, edges = values[order], steps[order], bins.edges(data)
    mask = ~np.isnan(values)
    centred = np.where(mask, values - values[mask].mean(), 0.0)
    moments = np.stack([mask.astype(float), centred, centred**2])
    sites = Sites.of(data)
    totals = np.zeros((4, min(bins.max_lag, int(np.ceil(np.ptp(steps) - 0.5))) + 1, len(edges)))
    for lag in range(totals.shape[1]):
        totals[:, lag] = _totals_at_lag(moments, steps, lag, sites, edges)
    pairs = np.rint(totals[0]).astype(np.int64)
    squares, distance, excess = totals[1:] / np.where(pairs > 0, pairs, np.nan)
    lags = np.arange(len(pairs))[:, None] + excess
    return SampleVariogram(edges, pairs, distance, lags, np.maximum(squares, 0) / 2)


def _totals_at_lag(moments: Floats, steps: Floats, lag: int, sites: Sites, edges: Floats) -> Floats:
    """For each distance bin: pairs, and their summed squares, distances and lags beyond `lag`."""
    mask, z, z_squared = moments
    later = _later(moments, steps, lag)
    # At lag 0 a row meets itself, so each pair arises twice; every value also meets itself.
    later = later + moments / 2 if lag == 0 else later
    excess = None
    if not are_whole(steps):
        later_mask, later_steps = _later(np.stack([mask, mask * steps[:, None]]), steps, lag)
        excess = later_steps - later_mask * (steps[:, None] + lag)
    totals = np.zeros((4, len(edges) + 1))
    for start in range(0, len(sites), _SITES_PER_BLOCK):
        block = slice(start, start + _SITES_PER_BLOCK)
        distance = sites.take(block).distances(sites)
        pairs = mask[:, block].T @ later[0]
        squares = (
            z_squared[:, block].T @ later[0]
            + mask[:, block].T @ later[2]
            - 2 * z[:, block].T @ later[1]
        )
        tables = [pairs, squares, pairs * distance]
        if excess is not None:
            tables.append(mask[:, block].T @ excess)
        index = np.searchsorted(edges * (1 + 1e-12), distance.ravel())
        for total, table in zip(totals, tables, strict=False):
            total += np.bincount(index, table.ravel(), minlength=len(total))
    if lag == 0:
        totals[0, 0] -= mask.sum() / 2
    return totals[:, :-1]


def _later(arrays: Floats, steps: Floats, lag: int) -> Floats:
    """For each time, the sum of `arrays` over the later times that are `lag` steps away."""
    first = np.searchsorted(steps, steps + max(lag - 0.5, 0), side="right")
    stop = np.searchsorted(steps, steps + lag + 0.5, side="right")
    padded = np.concatenate([arrays, np.zeros_like(arrays[:, :1])], axis=1)
    if np.all(stop - first <= 1):
        return padded[:, np.where(stop > first, first, -1)]
    before = np.cumsum(padded, axis=1) - padded
    return before[:, stop] - before[:, first]
