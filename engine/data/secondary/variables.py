"""Several variables side by side, and the choice of those that can help to predict the first."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from engine.data.dataset import covariate_names, is_survey, values_of
from engine.data.points import ReferenceFrame
from engine.data.secondary.storage import SecondaryValues, all_values
from engine.data.space.geometry import Sites, on_sphere
from engine.errors import InputError, listing
from engine.numerics.arrays import Flags, Floats, Integers

MAX_CELLS = 20_000_000
_MAX_CHOSEN, _MIN_PAIRS, _MIN_CORRELATION = 2, 5, 0.3
# A variable covers more if its values where the first has none are this share of the first's.
_MIN_FURTHER_SHARE = 0.1


@dataclass(frozen=True)
class Series:
    """Pairs of a site and a variable. `variable` is 0 for the first, which is the data's own."""

    sites: Sites
    variable: Integers

    def __len__(self) -> int:
        return len(self.variable)

    def take(self, index: Integers) -> "Series":
        """Some of the series."""
        return Series(self.sites.take(index), self.variable[index])


@dataclass(frozen=True)
class SeriesTable:
    """The `values` of several variables over (step, series). Every row and column has a value."""

    names: tuple[str, ...]
    series: Series
    steps: Floats
    values: Floats

    @classmethod
    def of(
        cls, data: xr.Dataset, secondary: Sequence[str], frame: ReferenceFrame | None = None
    ) -> "SeriesTable":
        """The data's own variable and the `secondary` ones, wherever each was measured."""
        check_measured(data, secondary)
        frame = frame or ReferenceFrame.of(data)
        parts = [all_values(data, name) for name in ("value", *secondary)]
        names = (data["value"].attrs["long_name"], *secondary)
        times, row = np.unique(np.concatenate([part.times for part in parts]), return_inverse=True)
        counts = [len(part.sites) for part in parts]
        if len(times) * sum(counts) > MAX_CELLS:
            raise InputError(
                f"{sum(counts):,} series at {len(times):,} times are too many to relate to one "
                "another. Use a subset, or average the data to a longer step."
            )
        starts = np.cumsum([0, *counts[:-1]])
        column = np.concatenate([part.site + n for part, n in zip(parts, starts, strict=True)])
        values = np.full((len(times), sum(counts)), np.nan)
        values[row, column] = np.concatenate([part.values for part in parts])
        sites = pd.concat([part.sites for part in parts])
        series = Series(
            Sites(sites.index.to_numpy(object), positions_of(sites, frame.projected)),
            np.repeat(np.arange(len(parts)), counts),
        )
        return cls(names, series, frame.step.since(frame.origin, times), values)

    @property
    def observed(self) -> Flags:
        """Flags for the cells that have a value."""
        return np.isfinite(self.values)

    def columns(self, variable: int) -> Integers:
        """The columns of one variable."""
        return np.flatnonzero(self.series.variable == variable)

    def with_values(self, values: Floats) -> "SeriesTable":
        """The table with other values, less any rows and columns that are then empty."""
        rows, columns = (np.flatnonzero(np.isfinite(values).any(axis=axis)) for axis in (1, 0))
        kept = values[np.ix_(rows, columns)]
        return SeriesTable(self.names, self.series.take(columns), self.steps[rows], kept)

    def nearest_correlation(self, first: int, second: int) -> float:
        """The correlation of two variables, each site of one with the nearest site of the other.

        The sites are those of the sparser network. Without enough pairs the result is 0.
        """
        few, many = sorted((self.columns(first), self.columns(second)), key=len)
        if not len(few):
            return 0.0
        positions = self.series.sites.positions
        nearest = many[KDTree(positions[many]).query(positions[few])[1]]
        pairs = np.array([self.values[:, few].ravel(), self.values[:, nearest].ravel()])
        pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
        if pairs.shape[1] < _MIN_PAIRS or not np.ptp(pairs, axis=1).all():
            return 0.0
        return float(np.corrcoef(pairs)[0, 1])


def positions_of(sites: pd.DataFrame, projected: bool) -> Floats:
    """The Cartesian positions in km of a table of coordinates."""
    if projected:
        return sites[["x", "y"]].to_numpy(float)
    return on_sphere(sites["lon"].to_numpy(float), sites["lat"].to_numpy(float))


def measured_names(data: xr.Dataset) -> list[str]:
    """The covariates that can be secondary: numbers by time and site, or in a survey by site."""
    return [
        name
        for name in covariate_names(data)
        if (array := data.variables[name]).dtype.kind == "f"
        and (array.ndim == 2 or (is_survey(data) and array.dims == ("site",)))
    ]


def check_measured(data: xr.Dataset, names: Sequence[str]) -> None:
    """Refuse names that are not those of other measured variables."""
    known = measured_names(data)
    if unknown := [name for name in names if name not in known]:
        kind = "at the sites" if is_survey(data) else "by site and time"
        others = f"The data have {listing(known)}." if known else "The data have none."
        raise InputError(
            f"A secondary variable is another number measured {kind}, and {listing(unknown[:1])} "
            f"is not one. {others}"
        )


def covering_names(data: xr.Dataset) -> list[str]:
    """The best correlated of the variables that cover places or times which the data's lacks."""
    least = _MIN_FURTHER_SHARE * np.isfinite(values_of(data)).sum()
    names = [n for n in _sampled(data) if _count_elsewhere(data, all_values(data, n)) >= least]
    return _best_correlated(data, names)


def default_secondary(data: xr.Dataset) -> list[str]:
    """The `covering_names`, or failing those the best correlated of all other variables."""
    return covering_names(data) or _best_correlated(data, _sampled(data))


def _sampled(data: xr.Dataset) -> list[str]:
    return [name for name in measured_names(data) if data[name].attrs.get("source") != "grid"]


def _count_elsewhere(data: xr.Dataset, values: SecondaryValues) -> int:
    row = data.indexes["time"].get_indexer(pd.Index(values.times))
    column = data.indexes["site"].get_indexer(values.sites.index)[values.site]
    return int(np.sum((row < 0) | (column < 0) | np.isnan(values_of(data)[row, column])))


def _best_correlated(data: xr.Dataset, names: Sequence[str]) -> list[str]:
    strengths = {}
    for name in names:
        try:
            strengths[name] = abs(SeriesTable.of(data, [name]).nearest_correlation(0, 1))
        except InputError:
            continue  # too large
    ranked = sorted(strengths, key=lambda name: -strengths[name])
    return [name for name in ranked if strengths[name] >= _MIN_CORRELATION][:_MAX_CHOSEN]
