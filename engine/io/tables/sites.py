"""Site ids, coordinates and attributes, gathered from all tables into one row per site."""

import difflib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from engine.data.dataset import COORDINATES
from engine.data.space.coordinates import KM_PER_UNIT, convert
from engine.data.space.geometry import on_sphere
from engine.errors import AmbiguityError, InputError, counted, listing
from engine.geography.regions import is_on_land
from engine.io.agencies.eea import other_spellings
from engine.io.names import normalised_name, site_key, split_unit
from engine.io.options import ReadOptions
from engine.io.parsing.numbers import holds_numbers, is_missing, mask_missing_codes, parse_numbers
from engine.io.raw_table import RawTable, as_text
from engine.io.readings import InputContents
from engine.io.tables.coordinates import read_positions
from engine.io.tables.mobile_sensors import cell_size_question
from engine.io.tables.roles import Roles
from engine.numerics.arrays import Floats

# A site's rows may disagree on its position by this much, through rounding or a new survey.
_MAX_DRIFT_KM = 0.5


def site_ids(table: RawTable, roles: Roles, options: ReadOptions) -> "pd.Categorical[str]":
    """Each row's site, as text. Where there is no id, a site is named after its coordinates."""
    if (name := roles.column("site")) is not None:
        ids = pd.Categorical(as_text(table.frame[name]))
        # Spreadsheet users protect leading zeros by writing ="007" or '007.
        bare = ids.categories.str.replace(r"""^(?:="(.*)"|'(\d+))$""", r"\1\2", regex=True)
        return pd.Categorical(bare.map(lambda text: " ".join(text.split())))[ids.codes]
    pair = ("lon", "lat") if {"lon", "lat"} <= set(roles.values()) else ("x", "y")
    positions = read_positions(table, roles, options, [])
    return ids_from_positions(*(positions[role] for role in pair))


def ids_from_positions(first: Floats, second: Floats) -> "pd.Categorical[str]":
    """Name sites after their two coordinates."""
    distinct, codes = np.unique(first + 1j * second, return_inverse=True)
    names = [f"{z.real:.10g}, {z.imag:.10g}".replace("nan", "?") for z in distinct]
    return pd.Categorical(names)[codes]


def add_site_columns(
    table: RawTable,
    roles: Roles,
    sites: "pd.Categorical[str]",
    attributes: Sequence[str],
    options: ReadOptions,
    contents: InputContents,
) -> None:
    """Add the coordinates in a table, and the columns named in `attributes`, to `contents`."""
    notes = contents.notes
    place = pd.DataFrame({"site": sites, **read_positions(table, roles, options, notes)})
    if (name := roles.column("x")) is not None:
        unit = split_unit(name)[1].lower() or normalised_name(name).removeprefix("x").removeprefix(
            "easting"
        )
        contents.coordinate_unit = unit if unit in KM_PER_UNIT else contents.coordinate_unit
    for name in attributes:
        label, column = split_unit(name)[0], table.frame[name]
        label = f"{label} (covariate)" if label in (*COORDINATES, "site") else label
        if holds_numbers(column, options):
            try:
                numbers = parse_numbers(column, table.decimal, options, notes)
            except InputError as error:
                notes.append(f"{listing([name])} is kept as text. {error}")
            else:
                place[label] = mask_missing_codes(numbers, name, options, notes)
                continue
        texts = as_text(column)
        place[label] = texts.mask(is_missing(texts, options)).to_numpy(object)
    if place.shape[1] > 1:
        contents.site_frames.append(place.drop_duplicates().astype({"site": "str"}))


def given_site_columns(
    ids: pd.Index, contents: InputContents, options: ReadOptions, notes: list[str]
) -> pd.DataFrame:
    """What the files say about each of `ids`, before any check of the coordinates."""
    table = pd.DataFrame(index=ids)
    for place in _concat_same_columns(contents.site_frames):
        place = _as_sampling_points(place.assign(site=_match_ids(place["site"], ids, notes)), ids)
        place = place[place["site"].isin(ids)]
        part = _one_row_per_site(place, options, contents, notes).reindex(ids)
        for name in part:
            table[name] = table[name].fillna(part[name]) if name in table else part[name]
    return table


def site_table(
    ids: pd.Index, contents: InputContents, options: ReadOptions, notes: list[str]
) -> pd.DataFrame:
    """Coordinates and attributes for each of `ids`. The sites table comes first, and so wins."""
    table = given_site_columns(ids, contents, options, notes)
    pairs = [pair for pair in (["x", "y"], ["lon", "lat"]) if set(pair) <= set(table.columns)]
    if not pairs:
        raise InputError(
            "The sites have no coordinates. Add the columns 'lon' and 'lat' (or 'x' and 'y'), or "
            "add a sites table that has them (--sites)."
        )
    table = _without_unlisted_columns(table, pairs, contents, notes)
    table = _with_coordinates(table, pairs, options, notes)
    if pairs == [["x", "y"]] and _are_degrees(table, contents, options):
        notes.append(
            "x and y look like longitude and latitude, and were read so. If they are distances, "
            "set their unit (--coordinate-unit)."
        )
        table, pairs = table.rename(columns={"x": "lon", "y": "lat"}), [["lon", "lat"]]
    complete = [pair for pair in pairs if table[pair].notna().all(axis=None)] or pairs[-1:]
    for pair in (pair for pair in pairs if pair not in complete):
        notes.append(f"Some sites lack {listing(pair)}, so these coordinates are not used.")
    if ["lon", "lat"] in complete:
        _note_zero_coordinates(table, notes)
    used = [name for pair in complete for name in pair]
    return table.drop(columns=[name for name in COORDINATES if name in table and name not in used])


def _are_degrees(table: pd.DataFrame, contents: InputContents, options: ReadOptions) -> bool:
    """Whether x and y without a unit are degrees: in range, on land, and not counted from 0."""
    if options.crs or contents.crs or options.coordinate_unit or contents.coordinate_unit:
        return False
    points = table[["x", "y"]].to_numpy(float)
    if np.any(np.abs(points) > [180, 85]) or np.all(points % 1 == 0):
        return False
    low, high = points.min(axis=0), points.max(axis=0)
    margin = (high - low) * max(0.15, 3 / len(points))
    has_origin = np.all((low - margin <= 0) & (high + margin >= 0))
    return bool(not has_origin and is_on_land(*points[:: len(points) // 500 + 1].T).mean() >= 0.5)


def _without_unlisted_columns(
    table: pd.DataFrame, pairs: list[list[str]], contents: InputContents, notes: list[str]
) -> pd.DataFrame:
    """A wide table's column that no sites table lists may be no site, so it stops nothing."""
    is_unlisted = table.index.isin(contents.possible_sites) & table[pairs[0]].isna().any(axis=1)
    if not is_unlisted.any():
        return table
    names = table.index[is_unlisted]
    unused = sorted({site for t in contents.site_frames for site in t["site"]} - set(table.index))
    similar = difflib.get_close_matches(names[0], unused[:5_000], 1, 0.65)
    hint = f" It has {listing(similar)}, which is like {listing(names[:1])}." if similar else ""
    notes.append(
        f"Left out {counted(len(names), 'column')} that the sites table does not list, and so "
        f"without coordinates: {listing(names, 20)}.{hint}"
    )
    return table[~is_unlisted]


def _note_zero_coordinates(table: pd.DataFrame, notes: list[str]) -> None:
    """A lone site at 0, 0 usually has no position at all."""
    from_origin = np.hypot(table["lon"], table["lat"])
    if (from_origin == 0).any() and from_origin[from_origin > 0].min() > 15:
        notes.append(
            f"Site {listing(table.index[from_origin == 0])} lies at longitude 0 and latitude 0, "
            "far from the others. If its position is unknown, leave its coordinates empty."
        )


def _with_coordinates(
    table: pd.DataFrame, pairs: list[list[str]], options: ReadOptions, notes: list[str]
) -> pd.DataFrame:
    placed = max((table[pair].notna().all(axis=1) for pair in pairs), key=pd.Series.sum)
    if placed.all():
        return table
    problem = f"No coordinates are given for site {listing(table.index[~placed])}."
    if not placed.any():
        raise InputError(f"{problem} Check that the sites table has the same ids as the data.")
    if options.unplaced == "refuse":
        choices = {"drop": f"Go on without {counted((~placed).sum(), 'site')}"}
        raise AmbiguityError(f"{problem} Add them, or go on without.", "unplaced", choices)
    notes.append(f"Left out {counted((~placed).sum(), 'site')}. {problem}")
    return table[placed]


def _as_sampling_points(place: pd.DataFrame, ids: pd.Index) -> pd.DataFrame:
    """Repeat a station's rows for each sampling point whose id contains the station's."""
    listed = set(place["site"])
    links = [
        (spellings[0], site)
        for site in ids.difference(list(listed))
        if (spellings := [name for name in other_spellings(site) if name in listed])
    ]
    if not links:
        return place
    stations = pd.Series([site for _, site in links], [name for name, _ in links], name="site")
    linked = place.set_index("site").join(stations, how="inner")
    return pd.concat([place, linked], ignore_index=True)


def _concat_same_columns(places: list[pd.DataFrame]) -> list[pd.DataFrame]:
    groups: dict[frozenset[str], list[pd.DataFrame]] = {}
    for place in places:
        groups.setdefault(frozenset(place.columns), []).append(place)
    return [pd.concat(group).drop_duplicates() for group in groups.values()]


def _match_ids(given: pd.Series, ids: pd.Index, notes: list[str]) -> pd.Series:
    """Respell ids that differ from the data's only as a spreadsheet would change them."""
    unmatched = ids.difference(given.tolist())
    spare = pd.Index(given.unique()).difference(ids)
    wanted, offered = (pd.Series(some, some.map(site_key)) for some in (unmatched, spare))
    wanted, offered = (some[~some.index.duplicated(keep=False)] for some in (wanted, offered))
    respelled = {offered[key]: wanted[key] for key in wanted.index.intersection(offered.index)}
    if respelled:
        notes.append(
            f"Matched {counted(len(respelled), 'site')} to the sites table despite letter case or "
            f"leading zeros, such as {listing(min(respelled.items()))}."
        )
    return given.replace(respelled) if respelled else given


def _one_row_per_site(
    place: pd.DataFrame, options: ReadOptions, contents: InputContents, notes: list[str]
) -> pd.DataFrame:
    if place["site"].is_unique:
        return place.set_index("site")
    by_site = place.groupby("site")
    coordinates = [name for name in COORDINATES if name in place]
    varying = by_site.nunique() > 1
    if varying[coordinates].any(axis=None):
        _check_drift(
            place[["site", *coordinates]].dropna().set_index("site"), options, contents, notes
        )
    conflicting = [name for name in varying if name not in coordinates and varying[name].any()]
    if conflicting:
        notes.append(f"Left out {listing(conflicting)}: a site is listed with different entries.")
    table = by_site.first().drop(columns=conflicting)
    table[coordinates] = by_site[coordinates].quantile(0.5, interpolation="lower")
    return table


def _check_drift(
    rows: pd.DataFrame, options: ReadOptions, contents: InputContents, notes: list[str]
) -> None:
    km = convert(rows, options.crs, options.coordinate_unit or contents.coordinate_unit).columns
    positions = (
        np.column_stack([km["x"], km["y"]]) if "x" in km else on_sphere(km["lon"], km["lat"])
    )
    by_site = pd.DataFrame(positions, rows.index).groupby(level=0)
    drift = ((by_site.max() - by_site.min()) ** 2).sum(axis=1) ** 0.5
    if drift.max() > _MAX_DRIFT_KM:
        problem = (
            f"Site {listing([drift.idxmax()])} is given at positions up to {drift.max():,.1f} km "
            "apart."
        )
        if contents.has_sites_table or options.cell_size is not None:
            raise InputError(
                f"{problem} Correct its coordinates, or give each position its own id."
            )
        raise cell_size_question(problem, float(np.linalg.norm(np.ptp(positions, axis=0))))
    notes.append(
        f"The coordinates of {counted(int((drift > 0).sum()), 'site')} vary by up to "
        f"{drift.max() * 1000:.0f} m from row to row. The middle position is used."
    )
