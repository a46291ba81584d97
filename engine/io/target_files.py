"""Files that describe targets: a list of places, and covariates at places and times."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.coordinates import KM_PER_UNIT, convert
from engine.data.dataset import covariate_names
from engine.errors import InputError, counted, listing
from engine.io.assembly.covariates import add_covariates
from engine.io.assembly.variables import Groups
from engine.io.cf.cubes import Cube
from engine.io.inputs import Input, open_inputs
from engine.io.limits import check_cells
from engine.io.load import Reading
from engine.io.names import USUAL_NAMES, plain
from engine.io.options import ReadOptions
from engine.io.raw_table import Table, as_text, locate
from engine.io.readings import Contents
from engine.io.tables.gather import plan_tables
from engine.io.tables.roles import Roles, guess_roles
from engine.io.tables.sites import read_places
from engine.mapping.places import make_targets
from engine.numerics.arrays import Array
from engine.trend.inputs import is_missing


def read_targets(file: Input, data: xr.Dataset, times: Array) -> xr.Dataset:
    """The places in a table, at these times.

    Rows that repeat a place with its id, each at another time, give its changing covariates.
    """
    notes: list[str] = []
    rows = _rows(_table(file), data, notes)
    changing = [name for name in rows if (rows[name].groupby(level=0).nunique() > 1).any()]
    targets = make_targets(data, rows[~rows.index.duplicated()].drop(columns=changing), times)
    if rows.index.has_duplicates:
        notes.append("Each place that is listed more than once is predicted once for each time.")
    targets = targets.assign_attrs(warnings=[*notes, *targets.attrs["warnings"]])
    return with_covariates(data, targets, file) if changing else targets


def is_by_time(file: Input) -> bool:
    """Whether a table has times and no coordinates, and so holds covariates rather than places."""
    roles = set(guess_roles(_table(file), ReadOptions(), timeless=True).values())
    names = {plain(name) for name in _table(file).frame}
    return not roles & {"lon", "x"} and bool(names & {*USUAL_NAMES["time"], *USUAL_NAMES["year"]})


def _table(file: Input) -> Table:
    tables = [item for item in open_inputs([file], None) if isinstance(item, Table)]
    if len(tables) != 1:
        raise InputError("Give the places as one table, such as a CSV file, with a row for each.")
    return tables[0]


def _rows(table: Table, data: xr.Dataset, notes: list[str]) -> pd.DataFrame:
    """A table's rows, by id: lon and lat, x and y in km, and the data's site covariates.

    Without a column of distinct ids, the rows are numbered.
    """
    options, contents = ReadOptions(), Contents(notes=notes)
    own = {plain(name): name for name in covariate_names(data)}
    roles = guess_roles(table, options, timeless=True)
    kept = [name for name in table.frame if plain(name) in own and roles[name] != "site"]
    rows = pd.Categorical(np.arange(len(table.frame)))
    read_places(table, roles, rows, kept, options, contents)
    places = contents.places[0].drop(columns="site") if contents.places else pd.DataFrame()
    places = places.rename(columns=lambda name: own.get(plain(name), name))
    pairs = [pair for pair in (["x", "y"], ["lon", "lat"]) if set(pair) <= set(places.columns)]
    if not pairs:
        raise InputError(
            f"{table.name} has no coordinates among {listing(table.frame.columns, 12)}. Add the "
            "columns 'lon' and 'lat', or 'x' and 'y'. Addresses are not looked up."
        )
    whole = [pair for pair in pairs if np.isfinite(places[pair]).all(axis=None)]
    if not whole:
        row = int(np.argmin(np.isfinite(places[pairs[-1]]).all(axis=1)))
        raise InputError(f"The place at {locate(table.frame.index[row])} has no coordinates.")
    places = places.drop(columns=[name for pair in pairs if pair not in whole for name in pair])
    places.index = _ids(table, roles, places[whole[0]], notes)
    if "lon" in places:
        convert(places[["lon", "lat"]])
        if "x" in places and "lon" in data.coords and not _is_stations(places, data):
            places = places.drop(columns=["x", "y"])  # they may be in another system
    if "x" in places:
        places[["x", "y"]] *= KM_PER_UNIT.get(contents.coordinate_unit or "", _km(data))
    return places


def _km(data: xr.Dataset) -> float:
    return float(data.attrs["km_per_unit"])


def _is_stations(places: pd.DataFrame, data: xr.Dataset) -> bool:
    """Whether some rows are the data's own sites, at their own x."""
    if "x" not in data.coords:
        return False
    own = data["x"].to_series().reindex(places.index)
    return bool(np.any(np.abs(places["x"] * _km(data) - own) < 1e-6))


def _ids(table: Table, roles: Roles, positions: pd.DataFrame, notes: list[str]) -> pd.Index:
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
    """The targets with those of the data's covariates that `files` hold under the same name.

    NetCDF grids are interpolated bilinearly, and a table gives covariates by time. A value that
    the targets already have is kept.
    """
    if not files:
        return targets
    contents, own = _contents(files), {plain(name): name for name in covariate_names(data)}
    own |= {plain(name.removesuffix(" (grid)")): name for name in own.values() if "(grid)" in name}
    offered = [part.name for part in contents.grids] + [part.name for part in contents.readings]
    contents.grids = [grid for grid in contents.grids if plain(grid.name) in own]
    groups: Groups = {}
    for part in contents.readings:
        if plain(part.name) in own:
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
    bare = xr.Dataset({"value": value}, targets.coords, {**data.attrs, "warnings": []})
    found = add_covariates(bare, groups, contents, ReadOptions())
    notes = [_of_targets(note) for note in found.attrs["warnings"]]
    if not covariate_names(found):
        raise InputError(" ".join(notes))
    for label in covariate_names(found):
        name, array = own[plain(label)], found[label]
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
            notes += [
                f"{listing([name])} keeps the {counted(given.sum(), 'value')} it had."
            ] * differs
        targets = targets.assign({name: array})
    return targets.assign_attrs(warnings=[*targets.attrs.get("warnings", ()), *notes])


def _contents(files: Sequence[Input]) -> Contents:
    items, options = open_inputs(files, None), ReadOptions()
    plans = plan_tables(
        [item for item in items if isinstance(item, Table)], [], options, alone=False
    )
    return Reading(plans, [item for item in items if isinstance(item, Cube)], options).contents


def _of_targets(note: str) -> str:
    """The reader's remarks speak of the data and their sites."""
    words = {
        "the data's": "the targets'",
        "of the data.": "of the targets.",
        "the sites": "the places",
    }
    for old, new in words.items():
        note = note.replace(old, new)
    return note.replace("at any site", "at any place").replace("at site ", "at ")
