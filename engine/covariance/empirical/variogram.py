"""The sample space-time variogram: sums by pairs of sites, added up in bins of distance."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, field_validator
from scipy.spatial.distance import pdist

from engine.covariance.empirical.pair_tables import PairTables
from engine.covariance.families.geometry import LocalAxes
from engine.data.dataset import is_survey
from engine.data.space.geometry import Sites, extent
from engine.errors import InputError
from engine.numerics.arrays import Flags, Floats, Integers
from engine.parallel.cancellation import checkpoint
from engine.settings import Settings

_DEFAULT_BINS = 15
# A survey with fewer pairs than this in an average bin gets fewer bins, which reach further.
_MIN_PAIRS_PER_BIN, _SMALL_SURVEY_BINS = 30, 8
_MAX_BINS = 1_000


class Bins(Settings):
    """The settings of a sample variogram: how pairs of values are grouped and averaged.

    They are the keywords of `sample_variogram`, and the `bins` setting of a kriging model.

    Parameters
    ----------
    width : float, optional
        The width of a distance bin, in km. By default it is a fifteenth of the cutoff, or for a
        small survey an eighth.
    cutoff : float, optional
        The longest distance, in km. By default it is a third of the diagonal of the sites'
        bounding box. It is half of that diagonal for a small survey, which has under 450 pairs
        within a third.
    max_lag : int, default 6
        The longest time lag, in steps.
    edges : tuple of float, default ()
        The ascending upper ends of the distance bins, in km, in place of `width` and `cutoff`.
    lag_edges : tuple of float, default ()
        The ascending upper ends of the lag bins, in steps, in place of `max_lag`.
    robust : bool, default False
        Whether to use the estimator of Cressie and Hawkins, which resists outliers.
    direction : float, optional
        Use only the pairs along this line, in degrees clockwise from north.
    tolerance : float, default 22.5
        The angle to either side of `direction`, in degrees, up to 90.
    most_sites : int, default 2500
        The maximum number of sites. From a larger network, a seeded random sample is used.

    Examples
    --------
    >>> import engine
    >>> model = engine.make_model("metric", bins={"width": 100, "cutoff": 250})
    >>> model.bins.sample(engine.load("midwest-ozone")).edges.tolist()
    [0.0, 100.0, 200.0, 250.0]
    """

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
        default=6,
        ge=0,
        le=1_000,
        title="Longest time lag",
        json_schema_extra={"needs_time": True},
        description="Counted in time steps.",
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
        json_schema_extra={"needs_time": True},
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

    def sample(self, data: xr.Dataset, error_variances: Floats | None = None) -> "SampleVariogram":
        """Compute the sample variogram of a data set in these bins.

        Parameters
        ----------
        data : xarray.Dataset
            Values by time and site, as from `load` or `make_dataset`.
        error_variances : ndarray, optional
            Over (time, site), the known variance of each value's error. Their mean over a bin's
            pairs is subtracted from its semivariance, down to 0.

        Returns
        -------
        SampleVariogram
            The same as from `sample_variogram`.
        """
        edges = self._distance_edges(data)
        site_count = data.sizes["site"]
        if site_count > self.most_sites:
            kept = np.sort(np.random.default_rng(0).permutation(site_count)[: self.most_sites])
            data = data.isel(site=kept)
            error_variances = None if error_variances is None else error_variances[:, kept]
        tables, sites = PairTables(data, self.robust, error_variances), Sites.of(data)

        @cache
        def binned(start: int, stop: int) -> tuple[Floats, Integers]:
            distance = sites.take(block := slice(start, stop)).distances(sites)
            index = np.searchsorted(edges * (1 + 1e-12), distance)
            if self.direction is not None:
                index[(distance > 0) & ~self._in_sector(data, block)] = len(edges)
            return distance, index

        lag_count = min(self.max_lag, int(np.ceil(np.ptp(tables.steps) - 0.5))) + 1
        lag_edges = np.array(self.lag_edges or np.arange(lag_count) + 0.5)
        totals = np.zeros((4 if error_variances is None else 5, len(lag_edges), len(edges) + 1))
        for row, window in enumerate(pairwise([-1, *lag_edges])):
            for block, sums in tables.by_block(*window):
                checkpoint()
                distance, index = binned(block.start, block.stop)
                for total, table in zip(totals, [*sums, sums[0] * distance], strict=True):
                    total[row] += np.bincount(index.ravel(), table.ravel(), len(edges) + 1)
        pairs = np.rint(totals[0, :, :-1]).astype(np.int64)
        count_or_nan = np.where(pairs > 0, pairs, np.nan)
        moment, lag, *errors, distance = totals[1:, :, :-1] / count_or_nan
        twice_gamma = (
            moment**4 / (0.457 + 0.494 / count_or_nan) if self.robust else np.maximum(moment, 0)
        )
        if errors:
            twice_gamma = np.maximum(twice_gamma - errors[0], 0)
        label = data.variables["value"].attrs.get("long_name", "value")
        return SampleVariogram(
            edges, pairs, distance, lag, twice_gamma / 2, lag_edges, sites.positions.shape[1], label
        )

    def notes(self, data: xr.Dataset) -> list[str]:
        """Say whether the variogram of a data set uses only some of its sites.

        Parameters
        ----------
        data : xarray.Dataset
            Values by time and site, as from `load` or `make_dataset`.

        Returns
        -------
        list of str
            One sentence if there are more than `most_sites` sites, and otherwise none.
        """
        if data.sizes["site"] <= self.most_sites:
            return []
        return [f"The variogram is of {self.most_sites:,} sites, chosen at random."]

    def _in_sector(self, data: xr.Dataset, block: slice) -> Flags:
        """Which pairs of a site of `block` with any site lie along the direction."""
        positions = LocalAxes.of(data).sites(data).positions
        east, north = (positions - positions[block, None]).transpose(2, 0, 1)[:2]
        deviation = (np.degrees(np.arctan2(east, north)) - (self.direction or 0) + 90) % 180 - 90
        return np.asarray(np.abs(deviation) <= self.tolerance + 1e-9)

    def _distance_edges(self, data: xr.Dataset) -> Floats:
        """The edges from 0 to the cutoff. The last bin is narrower if there is a remainder."""
        if any(self.edges):
            return np.unique([0.0, *self.edges])
        is_small = _is_small_survey(data)
        cutoff = self.cutoff or extent(data) / (2 if is_small else 3)
        if cutoff == 0:
            raise InputError("All sites lie at one location, so there are no distances to bin.")
        width = self.width or cutoff / (_SMALL_SURVEY_BINS if is_small else _DEFAULT_BINS)
        count = max(1.0, np.ceil(cutoff / width - 1e-9))
        if count > _MAX_BINS:
            raise InputError(
                f"A width of {width:g} km up to {cutoff:g} km makes more than {_MAX_BINS:,} bins. "
                "Use a greater width or a shorter cutoff."
            )
        return np.append(np.arange(count) * width, cutoff)


def _is_small_survey(data: xr.Dataset) -> bool:
    """Whether the data are a survey with too few pairs for the usual bins."""
    needed = _MIN_PAIRS_PER_BIN * _DEFAULT_BINS
    if not is_survey(data) or data.sizes["site"] > needed:
        return False
    return bool(np.sum(pdist(Sites.of(data).positions) <= extent(data) / 3) < needed)


@dataclass(frozen=True)
class SampleVariogram:
    """A sample space-time variogram, as `sample_variogram` returns it.

    `pairs`, `distance`, `lag` and `gamma` have a row for each time lag and a column for each
    distance bin. Column 0 pairs each site with itself, and column j holds the distances in
    `(edges[j-1], edges[j]]`. The last three arrays are NaN where a bin holds no pair.

    Attributes
    ----------
    edges : ndarray
        The edges of the distance bins, in km, beginning with 0.
    pairs : ndarray
        The number of pairs in each bin.
    distance : ndarray
        The mean distance of each bin's pairs, in km.
    lag : ndarray
        The mean time lag of each bin's pairs, in steps.
    gamma : ndarray
        The semivariance, in the square of the values' unit.
    lag_edges : ndarray
        The longest lag that each row holds, in steps.
    dimensions : int
        The dimension of space: 2 for the plane and 3 for the globe.
    label : str
        The name of the quantity that was paired, such as "residuals of √PM10".

    Examples
    --------
    >>> import engine
    >>> sample = engine.sample_variogram(engine.load("midwest-ozone"), edges=[50, 200], max_lag=1)
    >>> sample.lags.tolist()
    [0, 1]
    >>> sample.gamma.round().tolist()
    [[nan, 90.0, 117.0], [155.0, 230.0, 212.0]]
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
        """The lag of each row in steps: a whole step, or with custom edges the pairs' mean."""
        rows = np.arange(len(self.pairs))
        if np.array_equal(self.lag_edges, rows + 0.5):
            return rows
        count = self.pairs.sum(axis=1)
        means = np.nansum(self.lag * self.pairs, axis=1) / np.maximum(count, 1)
        return np.where(count > 0, means, self.lag_edges)

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the bins that hold pairs.

        Returns
        -------
        pandas.DataFrame
            One row for each bin, with `time_lag` in steps, `pairs`, `distance_km` and `gamma`.
        """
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
    """Compute the sample space-time variogram, by distance and time lag.

    Parameters
    ----------
    data : xarray.Dataset
        Values by time and site, as from `load` or `make_dataset`.
    **bins
        The settings of `Bins`, which gives their units and defaults: `width`, `cutoff` and
        `max_lag` for equal bins; `edges` and `lag_edges` for custom ones; `robust`; `direction` and
        `tolerance`; and `most_sites`. By default there are 15 distance bins and the lags 0 to 6.

    Returns
    -------
    SampleVariogram
        The semivariance, the number of pairs and their mean separation in each bin.

    Raises
    ------
    InputError
        If a setting is not valid, or all sites lie at one location.

    Notes
    -----
    For the N pairs of values (z, z′) in a bin, the classical estimator and the robust one of
    Cressie and Hawkins are

        γ = Σ (z − z′)² / (2 N)
        γ = (Σ √|z − z′| / N)⁴ / (0.914 + 0.988 / N)

    Every pair counts once. Irregular times go to the nearest whole lag, with halves rounded down.

    References
    ----------
    Gräler, B., Pebesma, E. and Heuvelink, G. (2016). Spatio-temporal interpolation using gstat.
    The R Journal 8(1).

    Examples
    --------
    >>> import engine
    >>> sample = engine.sample_variogram(engine.load("midwest-ozone"), edges=[50, 200], max_lag=1)
    >>> sample.to_frame().round()
       time_lag   pairs  distance_km  gamma
    0         0   35603         28.0   90.0
    1         0  146245        134.0  117.0
    2         1   12685          0.0  155.0
    3         1   69593         28.0  230.0
    4         1  285718        134.0  212.0
    """
    return Bins.from_settings(bins).sample(data)
