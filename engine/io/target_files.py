"""Files that describe targets: a list of places, and covariates at places and times."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import covariate_names
from engine.data.space.coordinates import KM_PER_UNIT, convert
from engine.errors import InputError, counted, listing
from engine.io.assembly.covariates import add_covariates
from engine.io.assembly.variables import ReadingsByName
from engine.io.cf.cubes import Cube
from engine.io.formats.gis.geotiff import GeoTiff
from engine.io.inputs import Input, OpenedItem, SkippedFile, open_inputs
from engine.io.limits import check_cells
from engine.io.load import OpenedInputs
from engine.io.names import KNOWN_NAMES, normalised_name
from engine.io.options import ReadOptions
from engine.io.raw_table import RawTable, as_text, describe_row
from engine.io.readings import InputContents
from engine.io.tables.gather import plan_tables
from engine.io.tables.roles import Roles, guess_roles
from engine.io.tables.sites import add_site_columns
from engine.mapping.places import make_targets
from engine.numerics.arrays import Array
from engine.trend.inputs import is_missing


def read_targets(file: Input, data: xr.Dataset, times: Array) -> xr.Dataset:
    """The places in a table, at these times.

    Rows that repeat a place with its id, each at another time, give its changing covariates.
    """
    table = _table(open_inputs([file], None))
    notes = list(table.notes)
    rows = _rows(table, data, notes)
    time_varying = [name for name in rows if (rows[name].groupby(level=0).nunique() > 1).any()]
    targets = make_targets(data, rows[~rows.index.duplicated()].drop(columns=time_varying), times)
    if rows.index.has_duplicates:
        notes.append("Each place that is listed more than once is predicted once for each time.")
    targets = targets.assign_attrs(warnings=[*notes, *targets.attrs["warnings"]])
    return with_covariates(data, targets, file) if time_varying else targets


def holds_covariates(file: Input) -> bool:
    """Whether a file holds covariates rather than places: grids, or times without coordinates."""
    items = open_inputs([file], None)
    if not any(isinstance(item, RawTable) for item in items):
        return True
    table = _table(items)
    roles = set(guess_roles(table, ReadOptions(), is_sites_table=True).values())
    names = {normalised_name(name) for name in table.frame.columns}
    return not roles & {"lon", "x"} and bool(names & {*KNOWN_NAMES["time"], *KNOWN_NAMES["year"]})


def _table(items: Sequence[OpenedItem]) -> RawTable:
    tables = [item for item in items if isinstance(item, RawTable)]
    if len(tables) > 1:
        raise InputError(
            f"Give the places as one table, not {listing(table.files[0] for table in tables)}."
        )
    if not tables:
        raise InputError("Give the places as one table, such as a CSV file, with a row for each.")
    return tables[0]


def _rows(table: RawTable, data: xr.Dataset, notes: list[str]) -> pd.DataFrame:
    """A table's rows, by id: lon and lat, x and y in km, and the data's site covariates.

    Without a column of distinct ids, the rows are numbered.
    """
    options, contents = ReadOptions(), InputContents(notes=notes)
    data_names = {normalised_name(name): name for name in covariate_names(data)}
    roles = guess_roles(table, options, is_sites_table=True)
    kept = [
        name
        for name in table.frame.columns
        if normalised_name(name) in data_names and roles[name] != "site"
    ]
    rows: pd.Categorical[Any] = pd.Categorical(np.arange(len(table.frame)))
    add_site_columns(table, roles, rows, kept, options, contents)
    places = (
        contents.site_frames[0].drop(columns="site") if contents.site_frames else pd.DataFrame()
    )
    places = places.rename(columns=lambda name: data_names.get(normalised_name(name), name))
    pairs = [pair for pair in (["x", "y"], ["lon", "lat"]) if set(pair) <= set(places.columns)]
    if not pairs:
        raise InputError(
            f"{table.name} has no coordinates among {listing(table.frame.columns, 12)}. Add the "
            "columns 'lon' and 'lat', or 'x' and 'y'. Addresses are not looked up."
        )
    complete = [pair for pair in pairs if np.isfinite(places[pair]).all(axis=None)]
    if not complete:
        row = int(np.argmin(np.isfinite(places[pairs[-1]]).all(axis=1)))
        raise InputError(f"The place at {describe_row(table.frame.index[row])} has no coordinates.")
    places = places.drop(columns=[name for pair in pairs if pair not in complete for name in pair])
    places.index = _ids(table, roles, places[complete[0]], notes)
    if "lon" in places:
        convert(places[["lon", "lat"]])
        if "x" in places and "lon" in data.coords and not _includes_data_sites(places, data):
            places = places.drop(columns=["x", "y"])  # they may be in another system
    if "x" in places:
        places[["x", "y"]] *= KM_PER_UNIT.get(contents.coordinate_unit or "", _km_per_unit(data))
    return places


def _km_per_unit(data: xr.Dataset) -> float:
    return float(data.attrs["km_per_unit"])


def _includes_data_sites(places: pd.DataFrame, data: xr.Dataset) -> bool:
    """Whether some rows are the data's own sites, at their own x."""
    if "x" not in data.coords:
        return False
    data_x = data["x"].to_series().reindex(places.index)
    return bool(np.any(np.abs(places["x"] * _km_per_unit(data) - data_x) < 1e-6))


def _ids(table: RawTable, roles: Roles, positions: pd.DataFrame, notes: list[str]) -> pd.Index:
    if (name := roles.column("site")) is not None:
        ids = pd.Index(as_text(table.frame[name]).to_numpy(object))
        if "" not in ids and len(positions.assign(id=ids).drop_duplicates()) == ids.nunique():
            return ids
        notes.append(
            f"The ids in {listing([name])} do not tell the places apart, so each has its number."
        )
        return pd.Index([f"{site} #{number}".strip() for number, site in enumerate(ids, 1)])
    return pd.Index([f"place {number}" for number in range(1, len(table.frame) + 1)])


def with_covariates(data: xr.Dataset, targets: xr.Dataset, *files: Input) -> xr.Dataset:
    """Add covariates from files to the targets of a prediction.

    A model that was fitted with a covariate needs it at the targets too. Only variables with the
    name of one of the data's covariates are taken; letter case and punctuation may differ. Grids
    are interpolated bilinearly, and a table gives covariates by time. A value that the targets
    already have is kept, and units are not converted.

    Parameters
    ----------
    data : xarray.Dataset
        The data that the model is fitted to.
    targets : xarray.Dataset
        The places and times, from `make_grid` or `make_targets`.
    *files : str, Path, Source, DataFrame, Series, Dataset or DataArray
        The inputs that hold the covariates, in any format that `load` reads. A GeoTIFF is named by
        its band's description or by its file's name, and is read only around the targets.

    Returns
    -------
    xarray.Dataset
        The targets with the covariates. What was done is added to `attrs["warnings"]`.

    Raises
    ------
    InputError
        If the files hold none of the data's covariates, or none that covers any target.

    Examples
    --------
    >>> import engine
    >>> import pandas as pd
    >>> sites = pd.DataFrame({"lon": [7.0, 8.0], "lat": [50.0, 51.0]}, index=["a", "b"])
    >>> days = ["2020-01-01", "2020-01-02", "2020-01-03", "2020-01-04"]
    >>> wind = {"wind": ("time", [3.0, 5.0])}
    >>> data = engine.make_dataset([[1, 2], [3, 4]], days[:2], sites, covariates=wind)
    >>> targets = engine.make_targets(data, sites, days[2:])
    >>> forecast = pd.DataFrame({"date": days[2:], "wind": [4.5, 6.0]})
    >>> engine.with_covariates(data, targets, forecast)["wind"].values
    array([4.5, 6. ])
    """
    if not files:
        return targets
    data_names = {normalised_name(name): name for name in covariate_names(data)}
    data_names |= {
        normalised_name(name.removesuffix(" (grid)")): name
        for name in data_names.values()
        if "(grid)" in name
    }
    items = open_inputs(files, None)
    contents = contents_of(items, data_names)
    skipped = [item.note for item in items if isinstance(item, SkippedFile)]
    offered = [part.name for part in contents.grids] + [part.name for part in contents.readings]
    contents.grids = [grid for grid in contents.grids if normalised_name(grid.name) in data_names]
    groups: ReadingsByName = {}
    for part in contents.readings:
        if normalised_name(part.name) in data_names:
            groups.setdefault(part.name, []).append(part)
    if not (groups or contents.grids):
        raise InputError(
            f"The covariate files hold {listing(dict.fromkeys(offered))}, and the data have "
            f"{listing(covariate_names(data))}. Give each the name that it has in the data."
        )
    shape = (targets.sizes["time"], targets.sizes["site"])
    if any(grid.times is not None for grid in contents.grids):
        check_cells("A covariate at these places and times", shape[0] * shape[1])
    # The reader places covariates wherever a data set has values, so every target gets one.
    value = (("time", "site"), np.broadcast_to(0.0, shape), {"long_name": "value"})
    placeholder = xr.Dataset({"value": value}, targets.coords, {**data.attrs, "warnings": []})
    found = add_covariates(placeholder, groups, contents, ReadOptions())
    notes = [*skipped, *map(_reworded_for_targets, found.attrs["warnings"])]
    if not covariate_names(found):
        raise InputError(" ".join(notes))
    for label in covariate_names(found):
        name, array = data_names[normalised_name(label)], found[label]
        unit, expected = array.attrs.get("units"), data[name].attrs.get("units")
        if unit and expected and unit != expected:
            notes.append(
                f"{listing([name])} is in {listing([unit])} here but in {listing([expected])} in "
                "the data. It was not converted."
            )
        if name in targets and (given := ~is_missing(targets[name].values)).any():
            is_given = targets[name].copy(data=given)
            differs = bool((is_given & (targets[name] != array)).any())
            array = targets[name].where(is_given, array)
            array = array.transpose("time", "site", missing_dims="ignore")
            if differs:
                notes.append(f"{listing([name])} keeps the {counted(given.sum(), 'value')} it had.")
        targets = targets.assign({name: array})
    return targets.assign_attrs(warnings=[*targets.attrs.get("warnings", ()), *notes])


def contents_of(items: Sequence[OpenedItem], wanted: Collection[str]) -> InputContents:
    options = ReadOptions()
    plans = plan_tables(
        [item for item in items if isinstance(item, RawTable)], [], options, alone=False
    )
    cubes = [item for item in items if isinstance(item, Cube)]
    rasters = tuple(item.named_as_in(wanted) for item in items if isinstance(item, GeoTiff))
    return OpenedInputs(plans, cubes, options, rasters).contents


def _reworded_for_targets(note: str) -> str:
    """A note from the reader, changed to speak of targets and places, not data and sites."""
    words = {
        "the data's": "the targets'",
        "of the data.": "of the targets.",
        "the sites": "the places",
    }
    for old, new in words.items():
        note = note.replace(old, new)
    return note.replace("at any site", "at any place").replace("at site ", "at ")
