"""The values of a covariate at sites and times that the data set lacks.

A data set has only the sites and times of the variable that is analysed. The further values of
another variable are stored in that covariate's attributes, which survive subsetting. Summaries,
folds and models that do not ask for them never see them. Dates are held as seconds since 1970.
"""

import json
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.time.steps import is_numeric
from engine.numerics.arrays import Array, Flags, Floats, Integers

# A coordinate of training data that flags the cells whose other variables are hidden.
HIDDEN = "is_secondary_hidden"
_PREFIX = "further_"
_AXES = ("x", "y", "lon", "lat")


@dataclass(frozen=True)
class SecondaryValues:
    """Values of one variable, as flat arrays.

    `sites` is indexed by id and has the data's coordinates. `site` is each value's row in it.
    """

    sites: pd.DataFrame
    site: Integers
    times: Array
    values: Floats

    @classmethod
    def of_table(cls, sites: pd.DataFrame, times: Array, table: Floats) -> "SecondaryValues":
        """The finite entries of a (time, site) table."""
        row, site = np.nonzero(np.isfinite(table))
        return cls(sites, site, times[row], table[row, site])

    def __len__(self) -> int:
        return len(self.values)

    def take(self, kept: Flags) -> "SecondaryValues":
        """Some of the values, and only the sites that have one of them."""
        used, site = np.unique(self.site[kept], return_inverse=True)
        return SecondaryValues(self.sites.iloc[used], site, self.times[kept], self.values[kept])

    def without_sites(self, dropped: Flags) -> "SecondaryValues":
        """The values at all but the flagged sites."""
        return self.take(~dropped[self.site])

    def to_bytes(self) -> bytes:
        """The ids, coordinates, times and values, in an order that does not depend on the file."""
        ids, times = self.sites.index.to_numpy(str)[self.site], _as_numbers(self.times)
        numbers = np.column_stack([self.sites.to_numpy(float)[self.site], times, self.values])
        order = np.lexsort((times, ids))
        return json.dumps(ids[order].tolist()).encode() + numbers[order].astype("<f8").tobytes()

    def joined(self, other: "SecondaryValues") -> "SecondaryValues":
        """These values, and the other's at any further sites and times."""
        sites = pd.concat([self.sites, other.sites[~other.sites.index.isin(self.sites.index)]])
        site = np.append(self.site, sites.index.get_indexer(other.sites.index)[other.site])
        times = np.append(self.times, other.times)
        both = SecondaryValues(sites, site, times, np.append(self.values, other.values))
        return both.take(~pd.Index(pd.factorize(times)[0] * len(sites) + site).duplicated())


def site_coordinates(data: xr.Dataset) -> pd.DataFrame:
    """The coordinates of the data's sites, indexed by id."""
    columns = {name: data.variables[name].values for name in _AXES if name in data.variables}
    return pd.DataFrame(columns, pd.Index(data.variables["site"].values, dtype=object))


def has_further_values(data: xr.Dataset, name: str) -> bool:
    """Whether a covariate has values stored beyond the data's cells."""
    return f"{_PREFIX}values" in data.variables[name].attrs


def without_further_values(attributes: dict[str, object]) -> dict[str, object]:
    """A covariate's attributes, without its further values."""
    return {key: item for key, item in attributes.items() if not key.startswith(_PREFIX)}


def with_further_values(data: xr.Dataset, name: str, further: SecondaryValues) -> xr.Dataset:
    """The data with these as the covariate's values beyond its cells, in place of any others."""
    variable, own = data.variables[name].copy(deep=False), site_coordinates(data)
    variable.attrs = without_further_values(variable.attrs)
    if len(further):
        stored = {
            "ids": json.dumps(further.sites.index.tolist()),
            "is_own": further.sites.index.isin(own.index).astype(np.int8),
            **{axis: further.sites[axis].to_numpy(float) for axis in own.columns},
            "span": np.sort(_as_numbers(data.variables["time"].values))[[0, -1]],
            "site": further.site.astype(np.int32),
            "times": _as_numbers(further.times),
            "values": further.values,
        }
        variable.attrs |= {_PREFIX + key: item for key, item in stored.items()}
    return data.assign({name: variable})


def further_values(data: xr.Dataset, name: str) -> SecondaryValues:
    """A covariate's stored values, as far as they belong to this subset of the data.

    A site that was dropped from the data takes its values with it. If the period was cut short at
    either end, so are these values.
    """
    own, times = site_coordinates(data), data.variables["time"].values
    if not has_further_values(data, name):
        return SecondaryValues(own.iloc[:0], np.empty(0, int), times[:0], np.empty(0))

    def stored(key: str) -> Array:
        return np.atleast_1d(data.variables[name].attrs[_PREFIX + key])

    ids = pd.Index(json.loads(stored("ids")[0]), dtype=object)
    sites = pd.DataFrame({axis: stored(axis) for axis in own.columns}, ids)
    numbers, present, (first, last) = stored("times"), _as_numbers(times), stored("span")
    kept = (ids.isin(own.index) | (stored("is_own") == 0))[stored("site")]
    if present.min() > first:
        kept &= numbers >= present.min()
    if present.max() < last:
        kept &= numbers <= present.max()
    as_times = numbers if is_numeric(times) else numbers.astype(np.int64).astype("datetime64[s]")
    return SecondaryValues(sites, stored("site"), as_times, stored("values")).take(kept)


def own_values(data: xr.Dataset, name: str) -> SecondaryValues:
    """A variable's values in the data's own cells, apart from any that are hidden."""
    sizes = {axis: data.sizes[axis] for axis in ("time", "site")}
    table = data.variables[name].set_dims(sizes).values
    if HIDDEN in data.coords and name != "value":
        table = np.where(data.variables[HIDDEN].transpose(*sizes).values, np.nan, table)
    return SecondaryValues.of_table(site_coordinates(data), data.variables["time"].values, table)


def all_values(data: xr.Dataset, name: str) -> SecondaryValues:
    """A variable's values in the data's cells and beyond them."""
    return own_values(data, name).joined(further_values(data, name))


def beyond(data: xr.Dataset, values: SecondaryValues) -> SecondaryValues:
    """Those of the values that lie in no cell of the data."""
    is_own_site = values.sites.index.isin(data.variables["site"].values)[values.site]
    return values.take(~(is_own_site & np.isin(values.times, data.variables["time"].values)))


def placed(values: SecondaryValues, coordinates: pd.DataFrame) -> SecondaryValues:
    """The values with their sites' `coordinates`, leaving out sites that have none."""
    sites = coordinates.reindex(values.sites.index)
    return replace(values, sites=sites).without_sites(sites.isna().any(axis=1).to_numpy())


def _as_numbers(times: Array) -> Floats:
    numbers = times if is_numeric(times) else times.astype("datetime64[s]").astype(np.int64)
    return np.asarray(numbers, float)
