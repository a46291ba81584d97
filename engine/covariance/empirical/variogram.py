"""The sample space-time variogram: sums by pairs of sites, added up in bins of distance."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, field_validator

from engine.covariance.empirical.pair_tables import PairTables
from engine.covariance.families.geometry import Compass
from engine.data.geometry import Sites, extent
from engine.errors import InputError
from engine.numerics.arrays import Floats, Integers
from engine.settings import Settings

_DEFAULT_BINS = 15
_MAX_BINS = 1_000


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

    edges: tuple[float, ...] = Field(
        default=(),
        max_length=_MAX_BINS,
        title="Own bin edges (km)",
        description="Upper ends, such as: 10; 25; 50; 100",
    )
    lag_edges: tuple[float, ...] = Field(
        default=(),
        max_length=_MAX_BINS,
        title="Own lag edges (steps)",
        description="Upper ends, such as: 0; 1; 3; 7",
    )
    robust: bool = Field(
        default=False,
        title="Robust to outliers",
        description="The estimator of Cressie and Hawkins.",
    )
    direction: float | None = Field(
        default=None, description="Only pairs along this line, in degrees clockwise from north."
    )
    tolerance: float = Field(default=22.5, gt=0, le=90, description="To either side, in degrees.")
    most_sites: int = Field(
        default=2_500,
        ge=2,
        description="Of more, a seeded sample is used: pairs grow as the square.",
    )

    @field_validator("edges", "lag_edges")
    @classmethod
    def _ascend(cls, edges: tuple[float, ...]) -> tuple[float, ...]:
        if any(a >= b for a, b in pairwise(edges)) or min(edges, default=0) < 0:
            raise ValueError("Edges must ascend, from 0 or more")
        return edges

    def sample(self, data: xr.Dataset) -> "SampleVariogram":
        """The variogram of a data set in these bins."""
        edges, size = self._distance_edges(data), data.sizes["site"]
        if size > self.most_sites:
            data = data.isel(
                site=np.sort(np.random.default_rng(0).permutation(size)[: self.most_sites])
            )
        tables, sites = PairTables(data, self.robust), Sites.of(data)

        @cache
        def binned(start: int, stop: int) -> tuple[Floats, Integers]:
            distance = sites.take(block := slice(start, stop)).distances(sites)
            index = np.searchsorted(edges * (1 + 1e-12), distance)
            if self.direction is not None:
                index[(distance > 0) & ~self._in_sector(data, block)] = len(edges)
            return distance, index

        count = min(self.max_lag, int(np.ceil(np.ptp(tables.steps) - 0.5))) + 1
        lag_edges = np.array(self.lag_edges or np.arange(count) + 0.5)
        totals = np.zeros((4, len(lag_edges), len(edges) + 1))
        for row, window in enumerate(pairwise([-1, *lag_edges])):
            for block, sums in tables.by_block(*window):
                distance, index = binned(block.start, block.stop)
                for total, table in zip(totals, [*sums, sums[0] * distance], strict=True):
                    total[row] += np.bincount(index.ravel(), table.ravel(), len(edges) + 1)
        pairs = np.rint(totals[0, :, :-1]).astype(np.int64)
        count_or_nan = np.where(pairs > 0, pairs, np.nan)
        spread, lag, distance = totals[1:, :, :-1] / count_or_nan
        twice = spread**4 / (0.457 + 0.494 / count_or_nan) if self.robust else np.maximum(spread, 0)
        label = data.variables["value"].attrs.get("long_name", "value")
        return SampleVariogram(
            edges, pairs, distance, lag, twice / 2, lag_edges, sites.positions.shape[1], label
        )

    def notes(self, data: xr.Dataset) -> list[str]:
        """A remark, if the variogram is of only some of the sites."""
        is_thinned = data.sizes["site"] > self.most_sites
        return [f"The variogram is of {self.most_sites:,} sites, chosen at random."] * is_thinned

    def _in_sector(self, data: xr.Dataset, block: slice) -> np.ndarray:
        positions = Compass.of(data).sites(data).positions
        east, north = (positions - positions[block, None]).transpose(2, 0, 1)[:2]
        turn = (np.degrees(np.arctan2(east, north)) - (self.direction or 0) + 90) % 180 - 90
        return np.asarray(np.abs(turn) <= self.tolerance + 1e-9)

    def _distance_edges(self, data: xr.Dataset) -> Floats:
        """From 0 to the cutoff. The last bin is narrower if the width leaves a rest."""
        if any(self.edges):
            return np.unique([0.0, *self.edges])
        cutoff = self.cutoff or extent(data) / 3
        if cutoff == 0:
            raise InputError("All sites lie at one location, so there are no distances to bin.")
        width = self.width or cutoff / _DEFAULT_BINS
        count = max(1.0, np.ceil(cutoff / width - 1e-9))
        if count > _MAX_BINS:
            raise InputError(
                f"A width of {width:g} km up to {cutoff:g} km makes more than {_MAX_BINS:,} bins. "
                "Use a greater width or a shorter cutoff."
            )
        return np.append(np.arange(count) * width, cutoff)


@dataclass(frozen=True)
class SampleVariogram:
    """Arrays over (time lag, distance bin), NaN where a bin holds no pair.

    Column 0 is a site with itself; column j holds distances in ``(edges[j-1], edges[j]]``.
    `distance` and `lag` are the means over a bin's pairs. Row i holds lags up to ``lag_edges[i]``.
    `dimensions` is 2 for the plane and 3 for the globe, and `label` says what was paired.
    """

    edges: Floats
    pairs: Integers
    distance: Floats
    lag: Floats
    gamma: Floats
    lag_edges: Floats
    dimensions: int
    label: str

    @property
    def lags(self) -> np.ndarray:
        """The lag that each row stands for: a whole step, or with own edges the pairs' mean."""
        rows = np.arange(len(self.pairs))
        if np.array_equal(self.lag_edges, rows + 0.5):
            return rows
        count = self.pairs.sum(axis=1)
        means = np.nansum(self.lag * self.pairs, axis=1) / np.maximum(count, 1)
        return np.where(count > 0, means, self.lag_edges)

    def to_frame(self) -> pd.DataFrame:
        """One row for each bin that holds pairs."""
        filled = self.pairs > 0
        return pd.DataFrame(
            {
                "time_lag": self.lags[np.nonzero(filled)[0]],
                "pairs": self.pairs[filled],
                "distance_km": self.distance[filled],
                "gamma": self.gamma[filled],
            }
        )


def sample_variogram(data: xr.Dataset, **bins: Any) -> SampleVariogram:
    """Half the mean squared difference of all pairs of values, by distance and time lag.

    `bins` are the settings of :class:`Bins`: ``width``, ``cutoff`` and ``max_lag``, or own
    ``edges`` and ``lag_edges``; ``robust``; ``direction`` and ``tolerance``; ``most_sites``.
    Every pair counts once. Irregular times go to the nearest whole lag, halves downwards.
    """
    return Bins.from_settings(bins).sample(data)
