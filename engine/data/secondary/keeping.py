"""Keeping the sites and times that have only other variables, when a data set is made."""

from collections.abc import Collection, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.secondary.storage import (
    SecondaryValues,
    beyond,
    placed,
    site_coordinates,
    with_further_values,
)
from engine.data.space.coordinates import convert
from engine.errors import InputError, counted, listing

# More than cokriging could use, as on a grid.
MAX_FURTHER_SITES, MAX_FURTHER_VALUES = 5_000, 5_000_000


def with_secondary(
    data: xr.Dataset, variables: Mapping[str, SecondaryValues], sites: pd.DataFrame
) -> tuple[xr.Dataset, dict[str, list[str]]]:
    """The data with those values of some covariates that lie beyond its cells.

    `sites` has the coordinates as they were given. The second result lists, for each covariate,
    the sites that were kept for it.
    """
    kept: dict[str, list[str]] = {}
    outside = {name: beyond(data, values) for name, values in variables.items()}
    outside = {name: values for name, values in outside.items() if len(values)}
    coordinates = _in_frame_of(data, sites) if outside else pd.DataFrame()
    for name, values in outside.items():
        further = placed(values, coordinates)
        if len(further.sites) <= MAX_FURTHER_SITES and len(further) <= MAX_FURTHER_VALUES:
            data = with_further_values(data, name, further)
            kept[name] = further.sites.index.difference(data.indexes["site"]).tolist()
    return data, {name: ids for name, ids in kept.items() if ids}


def kept_notes(kept: Mapping[str, Collection[str]], variable: str) -> list[str]:
    """A note on the sites that were kept for other variables, if there are any."""
    count = len({site for ids in kept.values() for site in ids})
    note = (
        f"Kept {counted(count, 'site')} with {listing(kept, 4).replace(' and ', ' or ')} but no "
        f"{listing([variable])}, for cokriging."
    )
    return [note] if count else []


def _in_frame_of(data: xr.Dataset, sites: pd.DataFrame) -> pd.DataFrame:
    """The coordinates of the data's sites, and of those others that can be converted alike."""
    own = site_coordinates(data)
    if "x" not in own and "lon" not in sites:  # x and y were read as degrees
        sites = sites.rename(columns={"x": "lon", "y": "lat"})
    given = sites[[name for name in own.columns if name in sites]].astype(float)
    given = given[np.isfinite(given).all(axis=1) & ~given.index.isin(own.index)]
    if "lon" in given:
        given = given[given["lon"].between(-180, 360) & given["lat"].between(-90, 90)]
    if given.empty:
        return own
    with suppress(InputError):  # sites of another variable must not stop the reading of this one
        converted = convert(given, data.attrs["crs"] or None, float(data.attrs["km_per_unit"]))
        return pd.concat([own, pd.DataFrame(converted.columns, given.index)[own.columns]])
    return own
