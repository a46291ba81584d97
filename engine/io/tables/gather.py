"""Sorts tables into sites tables and measurements, and gathers their contents."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from engine.errors import InputError, listing
from engine.io.agencies import eea
from engine.io.agencies.catalogue import with_conventions
from engine.io.names import file_stem, site_key
from engine.io.options import ReadOptions
from engine.io.raw_table import RawTable, as_text
from engine.io.readings import InputContents, Readings
from engine.io.tables.error_columns import add_site_errors
from engine.io.tables.evidence import revised
from engine.io.tables.file_names import dates_in_names, with_dates_from_names
from engine.io.tables.lattices import as_grids, is_lattice
from engine.io.tables.layouts import add_table
from engine.io.tables.mobile_sensors import bin_positions
from engine.io.tables.reshaping.headers import check_named, with_header
from engine.io.tables.reshaping.points import with_point_columns
from engine.io.tables.reshaping.unpivot import split_coordinate_rows, unpivot
from engine.io.tables.roles import COORDINATE_ROLES, Roles, TablePlan, guess_roles, time_headers
from engine.io.tables.sites import add_site_columns, site_ids

_MAX_GRID_COLUMNS = 50


def plan_tables(
    tables: Sequence[RawTable],
    site_tables: Sequence[RawTable],
    options: ReadOptions,
    *,
    alone: bool,
    may_be_survey: bool = True,
) -> list[TablePlan]:
    """Give every column a role. A sites table among `tables` is recognised as one.

    If the tables are `alone`, one of them must hold the measurements. Unless they `may_be_survey`,
    sites that each have only one time keep those times.
    """
    merged = [
        with_dates_from_names(unpivot(_prepared(table, options)))
        for table in _merge_same_headers(
            [part for t in tables for part in split_coordinate_rows(t)]
        )
    ]
    are_sites = [
        (len(merged) > 1 or not alone) and _describes_sites(table, options) for table in merged
    ]
    if alone and all(are_sites):
        # A survey: its values are in the tables that lack coordinates, if there are such.
        are_sites = [guess_roles(table, options).has_coordinates for table in merged]
        are_sites = [False] * len(merged) if all(are_sites) else are_sites
    elif alone:
        are_sites = _with_dated_sites_tables(merged, are_sites, options)
    grids = _grids(merged, options) if alone else {}
    plans = [
        TablePlan(table, guess_roles(table, options, is_sites_table=True), True)
        for table in (
            *(_prepared(table, options) for table in site_tables),
            *(t for at, t in enumerate(merged) if are_sites[at] and at not in grids),
        )
    ]
    measured = [t for at, t in enumerate(merged) if not are_sites[at] and at not in grids]
    plans = [_with_matching_id_column(plan, measured, options) for plan in plans]
    known = _known_ids(plans)
    guessed = (TablePlan(table, guess_roles(table, options, known), False) for table in measured)
    may_be_survey = may_be_survey and alone and len(measured) == 1
    plans += [revised(plan, known, options, may_be_survey=may_be_survey) for plan in guessed]
    return [*plans, *grids.values()]


def _prepared(table: RawTable, options: ReadOptions) -> RawTable:
    return with_point_columns(with_conventions(with_header(table, options)))


def _with_dated_sites_tables(
    tables: Sequence[RawTable], are_sites: list[bool], options: ReadOptions
) -> list[bool]:
    """A dated table with one row for each site describes them, if others need its coordinates."""
    if len(tables) < 2 or any(are_sites):
        return are_sites
    are_placed = [guess_roles(table, options).has_coordinates for table in tables]
    unplaced = (table for table, is_placed in zip(tables, are_placed, strict=True) if not is_placed)
    used = {site_key(name) for table in unplaced for name in _possible_site_ids(table)}

    def lists_used_sites(table: RawTable) -> bool:
        columns = (table.frame[name] for name in table.frame.columns[:30])
        ids = (set(map(site_key, as_text(column))) for column in columns if column.is_unique)
        return any(len(used & own) >= max(2, len(own) / 20) for own in ids)

    return [
        is_placed and bool(used) and lists_used_sites(table)
        for table, is_placed in zip(tables, are_placed, strict=True)
    ]


def _grids(tables: Sequence[RawTable], options: ReadOptions) -> dict[int, TablePlan]:
    """By their place in `tables`, those that hold a grid, if any other holds something else."""
    if len(tables) < 2:
        return {}
    plans = {
        at: TablePlan(table, guess_roles(table, options), False, is_grid=True)
        for at, table in enumerate(tables)
        if len(table.frame) >= 9 and table.frame.shape[1] <= _MAX_GRID_COLUMNS
    }
    if not (grids := {at: plan for at, plan in plans.items() if is_lattice(plan, options)}):
        return {}
    others = (guess_roles(t, options) for at, t in enumerate(tables) if at not in grids)
    has_stations = any(roles.columns("site") or roles.has_coordinates for roles in others)
    return grids if has_stations else {}


def _with_matching_id_column(
    plan: TablePlan, measured: Sequence[RawTable], options: ReadOptions
) -> TablePlan:
    """If the data use few of a sites table's ids, take the column whose entries they do use."""
    site, frame = plan.roles.column("site"), plan.table.frame
    if site is None or site in options.columns or eea.is_station_table(plan.table):
        return plan
    used = {site_key(name) for table in measured for name in _possible_site_ids(table)}

    def matches(name: str) -> int:
        return len(used & set(map(site_key, as_text(frame[name]))))

    others = [n for n in plan.roles.columns("covariate", "ignore") if frame[n].is_unique]
    best = max((n for n in others if n not in options.columns), key=matches, default=None)
    if best is None or matches(best) < max(2, 2 * matches(site)):
        return plan
    return replace(plan, roles=Roles({**plan.roles, site: "ignore", best: "site"}))


def _possible_site_ids(table: RawTable) -> list[str]:
    """What may name a site in a table of measurements."""
    pattern = "(?i)site|station|id|code|name|loc|sensor|well|point"
    ids = [name for name in table.frame.columns if re.search(pattern, name)]
    cells = [cell for name in ids[:10] for cell in as_text(table.frame[name].drop_duplicates())]
    return [*table.frame.columns, *map(file_stem, table.files), *cells]


def gather_tables(plans: Sequence[TablePlan], options: ReadOptions) -> InputContents:
    """The readings and site tables in all tables."""
    contents, known = InputContents(), _known_ids(plans)
    for plan in bin_positions(plans, options):
        contents.stamped_at_end |= plan.table.stamped_at_end
        contents.used_options |= {"table"} if plan.table.has_header else {"table", "header"}
        if plan.roles.has_coordinates and not plan.describes_sites:
            contents.used_options.add("cell_size")
        check_named(plan)
        if plan.is_grid:
            cells = InputContents(notes=contents.notes, used_options=contents.used_options)
            add_table(plan.table, plan.roles, (), options, cells)
            contents.grids += as_grids(cells, options)
        elif plan.describes_sites:
            contents.has_sites_table = True
            _add_sites(plan.table, plan.roles, options, contents)
        else:
            add_table(plan.table, plan.roles, known, options, contents)
    contents.readings = _joined_in_time(contents.readings)
    return contents


def _joined_in_time(readings: list[Readings]) -> list[Readings]:
    """Wide files that share sites but no time hold one variable, whatever their names."""
    wide = [part for part in readings if part.is_named_after_file and part.sites is not None]
    if len({part.name for part in wide}) < 2:
        return readings
    times = pd.Index([time for part in wide for time in pd.unique(part.times)])
    shared = set.intersection(*(set(p.sites.categories) for p in wide if p.sites is not None))
    if not times.is_unique or not shared:
        return readings
    return [replace(part, name="value") if part.is_named_after_file else part for part in readings]


def _merge_same_headers(tables: Sequence[RawTable]) -> list[RawTable]:
    """Tables with one header become one, so that dates and roles are judged on all their rows."""
    groups: dict[tuple[object, ...], list[RawTable]] = {}
    spellings: dict[frozenset[str], dict[str, str]] = {}
    for table in tables:
        by_lower_case = {name.casefold(): name for name in table.frame.columns}
        if len(by_lower_case) == table.frame.shape[1]:  # headers may differ in letter case
            first = spellings.setdefault(frozenset(by_lower_case), by_lower_case)
            table = replace(
                table, frame=table.frame.set_axis([first[n] for n in by_lower_case], axis=1)
            )
        key = (
            *sorted(table.frame.dtypes.astype(str).items()),
            str(table.decimal).startswith("comma"),
        )
        groups.setdefault(key, []).append(table)
    return [
        replace(
            group[0],
            frame=pd.concat([table.frame for table in group]) if group[1:] else group[0].frame,
            decimal=min((table.decimal for table in group if table.decimal), default=None),
            notes=tuple(note for table in group for note in table.notes),
            dropped=tuple(rows for table in group for rows in table.dropped),
        )
        for group in groups.values()
    ]


def _describes_sites(table: RawTable, options: ReadOptions) -> bool:
    if len(table.files) > 1 and dates_in_names(table):
        return False
    if eea.is_station_table(table):
        return True
    roles = guess_roles(table, options)
    if not roles.has_time:
        return not time_headers(roles.columns("value"), labelled=not roles.has_coordinates)
    # A sites table may say when each site opened.
    site = roles.column("site")
    has_telling_name = re.search("site|station|location|meta", table.files[0], re.IGNORECASE)
    return bool(has_telling_name and roles.has_coordinates and site and table.frame[site].is_unique)


def _known_ids(plans: Sequence[TablePlan]) -> set[str]:
    return {
        " ".join(site.split())
        for plan in plans
        if plan.describes_sites and (name := plan.roles.column("site"))
        for site in as_text(plan.table.frame[name])
    }


def _add_sites(
    table: RawTable, roles: Roles, options: ReadOptions, contents: InputContents
) -> None:
    if roles.column("site") is None:
        raise InputError(
            f"The sites table {table.name} has no column of ids among {listing(roles)}. Name one "
            "'site', or give a column that role (--column NAME=site)."
        )
    if coordinates := roles.columns(*COORDINATE_ROLES):
        numeric = [
            as_text(table.frame[name]).str.match(r"(\W|[NSEW] ?)?[0-9]") for name in coordinates
        ]
        table = table.without(
            ~pd.concat(numeric, axis=1).any(axis=1).to_numpy(), "without coordinates"
        )
    contents.notes += table.notes
    attributes = roles.columns("covariate", "value")
    sites = site_ids(table, roles, options)
    add_site_columns(table, roles, sites, attributes, options, contents)
    add_site_errors(table, roles, sites, options, contents)
