"""Tables from R: data frames, the points of sf and sp, and the classes of spacetime."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pyproj import CRS

from engine.errors import listing
from engine.io.formats.dataframes import from_frame
from engine.io.formats.gis.crs import declared_crs
from engine.io.formats.gis.layers import positioned_table
from engine.io.limits import check_cells
from engine.io.names import KNOWN_NAMES, normalised_name
from engine.io.raw_table import RawTable, distinct_names
from engine.io.sources import Source, UnusableFileError, chosen_parts, decoding
from engine.numerics.arrays import Floats

if TYPE_CHECKING:
    from engine.io.formats.r_objects import RValue

# A workspace names itself. A single object starts with its form and the version 2 or 3.
_SIGNATURE = re.compile(
    rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n"
)
_SP_POINTS = {"SpatialPoints", "SpatialPointsDataFrame", "SpatialPixels", "SpatialPixelsDataFrame"}
_SPACETIME = {"STFDF", "STSDF", "STIDF"}


def is_r_data(content: bytes) -> bool:
    """Whether an unpacked file was written by R's `save` or `saveRDS`."""
    return bool(_SIGNATURE.match(content))


def read_r_tables(source: Source) -> list[RawTable]:
    """The tables in an .rds or .rda file, including those in a list."""
    from engine.io.formats.r_objects import parse_objects

    with decoding(source.name, "R data"):
        objects: dict[str, RValue] = {}
        for name, value in parse_objects(source).items():
            objects |= _members(name, value)
        found = [name for name, value in objects.items() if _is_table(value)]
        if not found:
            kinds = dict.fromkeys(name for value in objects.values() for name in value.classes[:1])
            raise UnusableFileError(
                source.name,
                "holds no data frame of values or points"
                + (f", only {listing(kinds)}" if kinds else ""),
                "Convert the data with as.data.frame(), and save that.",
            )
        chosen = chosen_parts(source.name, found)
        tables = [
            _with_note_on_zone(_table(name, objects[part]), objects[part])
            for name, part in chosen.items()
        ]
    if len(chosen) == len(found) and (skipped := [name for name in objects if name not in found]):
        note = f"Skipped {listing(skipped)} in {listing([source.name])}: no data frame or points."
        tables[0] = replace(tables[0], notes=(*tables[0].notes, note))
    return tables


def _members(name: str, value: "RValue") -> dict[str, "RValue"]:
    """The elements of a plain list that holds tables; or else the object itself."""
    if value.classes or not any(map(_is_table, elements := value.elements)):
        return {name: value}
    names = value.texts_of("names") or [""] * len(elements)
    return dict(zip(distinct_names(names, range(len(names))), elements, strict=True))


def _is_table(value: "RValue") -> bool:
    classes = set(value.classes)
    if "sf" in classes:
        return "sfc_POINT" in _sf_geometry(value).classes
    if classes & _SPACETIME:
        return _is_table(value.attributes["sp"])
    return bool(classes & {"data.frame", *_SP_POINTS})


def _table(name: str, value: "RValue") -> RawTable:
    classes = set(value.classes)
    if "sf" in classes:
        geometry = _sf_geometry(value)
        points = np.array([point.numbers[:2] for point in geometry.elements]).reshape(-1, 2)
        frame = _frame(value).drop(columns=value.texts_of("sf_column"))
        return positioned_table(name, frame, points, _sf_crs(geometry, name))
    if classes & _SP_POINTS:
        return positioned_table(name, *_sp_points(value), _sp_crs(value, name))
    if classes & _SPACETIME:
        crs = _sp_crs(value.attributes["sp"], name)
        return positioned_table(name, *_spacetime_rows(value, name), crs)
    return from_frame(name, _frame(value))


def _with_note_on_zone(table: RawTable, value: "RValue") -> RawTable:
    """R shows times without a zone in that of the computer, which the file does not record."""
    names = [
        name
        for name, column in value.attributes.get("data", value).named.items()
        if "POSIXct" in column.classes and not any(column.texts_of("tzone"))
    ]
    if not names:
        return table
    note = f"{listing(names)} of {table.name} has no time zone, so its times are given in UTC."
    return replace(table, notes=(*table.notes, note))


def _frame(value: "RValue") -> pd.DataFrame:
    """A data frame, with its row names as a column if they may name sites."""
    names = distinct_names(value.texts_of("names"), range(len(value.elements)))
    row_names = value.attributes["row.names"]
    if row_names.is_numeric and len(counts := row_names.numbers) == 2 and np.isnan(counts[0]):
        rows = int(abs(counts[1]))  # R's short form for the rows 1 to n
    else:
        rows = len(row_names.node.value)
    check_cells("A data frame", rows * max(len(names), 1))
    columns = {name: _column(part, rows) for name, part in zip(names, value.elements, strict=True)}
    frame = pd.DataFrame(columns, range(rows))
    return _with_ids(frame, row_names.texts if row_names.is_text else [], "row name")


def _with_ids(frame: pd.DataFrame, ids: list[str], label: str) -> pd.DataFrame:
    """Add row names, unless they are only the numbers of rows or a column names the sites."""
    if all(re.fullmatch(r"[\d.]*", text) for text in ids) or _names_sites(frame):
        return frame
    return pd.concat([pd.Series(ids, name=label), frame], axis=1)


def _names_sites(frame: pd.DataFrame) -> bool:
    return any(normalised_name(name) in KNOWN_NAMES["site"] for name in frame.columns)


def _column(value: "RValue", rows: int) -> pd.Series:
    """A vector by its class. What is no vector becomes tuples, which `from_frame` reports."""
    classes = value.classes
    if value.is_text and len(value.node.value) == rows:
        return pd.Series(value.texts, dtype="str")
    if not value.is_numeric or value.node.value.size != rows:
        return pd.Series([()] * rows, dtype=object)
    if "integer64" in classes:  # held in the bits of doubles
        integers = value.node.value.view(np.int64)
        return pd.Series(integers, dtype="Int64").mask(integers == np.iinfo(np.int64).min)
    numbers = value.numbers.ravel()
    if "factor" in classes:
        levels = pd.array(["", *value.texts_of("levels")], dtype="str")
        return pd.Series(levels[np.nan_to_num(numbers).astype(int)])
    if "Date" in classes:
        return _instants(np.floor(numbers) * 86_400, [])
    if "POSIXct" in classes:
        return _instants(numbers, value.texts_of("tzone"))
    if "yearmon" in classes or "yearqtr" in classes:
        return pd.Series(np.round((numbers - 1970) * 12).astype("datetime64[M]").astype("M8[s]"))
    if "hms" in classes:
        return pd.Series(pd.to_timedelta(numbers, unit="s"))
    return pd.Series(numbers)


def _instants(seconds: Floats, zones: list[str]) -> pd.Series:
    """Seconds since 1970 in UTC as times, in the first of `zones` if that is a known zone."""
    milliseconds = np.where(np.isfinite(seconds), np.round(seconds * 1000), np.nan)
    times = pd.Series(milliseconds.astype("datetime64[ms]"))
    # A zone is looked up as a file, so only a plain name is passed on.
    if zones and re.fullmatch(r"(?!UTC$|GMT$|dateutil)[A-Za-z][\w+-]*(/[\w+-]+){0,2}", zones[0]):
        with suppress(KeyError, ValueError, OSError):
            return times.dt.tz_localize("UTC").dt.tz_convert(zones[0])
    return times


def _sf_geometry(value: "RValue") -> "RValue":
    return value.named[value.texts_of("sf_column")[0]]


def _sf_crs(geometry: "RValue", name: str) -> CRS | None:
    """Since version 0.9, sf keeps `input` and `wkt`; before that, `epsg` and `proj4string`."""
    given = {key: "".join(part.texts) for key, part in geometry.attributes["crs"].named.items()}
    if code := re.fullmatch(r"(?:EPSG:)?(\d+)", given.get("input") or given.get("epsg") or ""):
        return declared_crs(f"EPSG:{code[1]}", name)
    return declared_crs(given.get("wkt") or given.get("proj4string"), name)


def _sp_crs(value: "RValue", name: str) -> CRS | None:
    system = value.attributes["proj4string"]
    return declared_crs("".join(system.texts_of("comment") or system.texts_of("projargs")), name)


def _sp_points(value: "RValue") -> tuple[pd.DataFrame, Floats]:
    """The attributes and the coordinates of sp's points."""
    coordinates = value.attributes["coords"]
    points = coordinates.numbers[:, :2]
    has_data = "data" in value.attributes
    frame = _frame(value.attributes["data"]) if has_data else pd.DataFrame(index=range(len(points)))
    labels = coordinates.attributes.get("dimnames")
    ids = labels.elements[0].texts if labels and "row name" not in frame else []
    return _with_ids(frame, ids, "row name"), points


def _spacetime_rows(value: "RValue", name: str) -> tuple[pd.DataFrame, Floats]:
    """A row for each observation, with its site's attributes and its time; and its coordinates."""
    slots = value.attributes
    sites, points = _sp_points(slots["sp"])
    frame = _frame(slots["data"]).drop(columns="row name", errors="ignore")
    check_cells(listing([name]), len(frame) * (frame.shape[1] + sites.shape[1] + 3))
    site = time = np.arange(len(frame))
    if "STFDF" in value.classes:  # every site at every time, with the sites running fastest
        time, site = np.divmod(site, len(points))
    elif "STSDF" in value.classes:
        site, time = slots["index"].numbers.astype(int).T - 1
    index = slots["time"].attributes["index"]
    zones = index.texts_of("tzone") or slots["time"].texts_of(".indexTZ")
    times = _instants(index.numbers, zones)
    if "Date" in (index.texts_of("tclass") or slots["time"].texts_of(".indexCLASS")):
        times = times.dt.tz_localize(None).dt.normalize()
    sites = sites.drop(columns=[column for column in sites if column in frame])
    sites = sites if "STIDF" in value.classes else sites.rename(columns={"row name": "site"})
    rows = pd.concat([sites.iloc[site].reset_index(drop=True), frame], axis=1)
    rows = rows.rename(columns={"datetime": "datetime attribute"})
    return rows.assign(datetime=times.array[time]), points[site]
