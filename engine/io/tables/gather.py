"""Sorts a set of tables into sites tables and measurements, and gathers what they say."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from engine.errors import InputError, listing
from engine.io.agencies import eea
from engine.io.names import site_key, stem
from engine.io.options import ReadOptions
from engine.io.raw_table import Table, as_text
from engine.io.readings import Contents, Readings
from engine.io.tables.file_names import dates_in_names, with_dates_from_names
from engine.io.tables.layouts import add_table
from engine.io.tables.mobile_sensors import in_cells
from engine.io.tables.roles import COORDINATE_ROLES, Plan, Roles, guess_roles, time_headers
from engine.io.tables.sites import read_places, site_ids
from engine.io.tables.unpivot import unfolded, with_places_apart


def plan_tables(
    tables: Sequence[Table], site_tables: Sequence[Table], options: ReadOptions, *, alone: bool
) -> list[Plan]:
    """Give every column a role. A sites table among `tables` is recognised as one.

    If the tables are `alone`, one of them must hold the measurements.
    """
    merged = [
        with_dates_from_names(unfolded(eea.with_pollutant_names(table)))
        for table in _merge_alike([part for t in tables for part in with_places_apart(t)])
    ]
    found = [
        (len(merged) > 1 or not alone) and _describes_sites(table, options) for table in merged
    ]
    if alone and all(found):
        found = [False] * len(merged)
    plans = [
        Plan(table, guess_roles(table, options, timeless=True), True)
        for table in (
            *site_tables,
            *(t for t, is_sites in zip(merged, found, strict=True) if is_sites),
        )
    ]
    measured = [table for table, is_sites in zip(merged, found, strict=True) if not is_sites]
    plans = [_keyed_like_data(plan, measured, options) for plan in plans]
    known = _known_ids(plans)
    return plans + [Plan(table, guess_roles(table, options, known), False) for table in measured]


def _keyed_like_data(plan: Plan, measured: Sequence[Table], options: ReadOptions) -> Plan:
    """If the data use none of a sites table's ids, take the column whose entries they do use."""
    site, frame = plan.roles.column("site"), plan.table.frame
    if site is None or site in options.columns or eea.is_station_table(plan.table):
        return plan
    used = {site_key(name) for table in measured for name in _mentions(table)}

    def matches(name: str) -> int:
        return len(used & set(map(site_key, as_text(frame[name]))))

    others = [n for n in plan.roles.columns("covariate", "ignore") if frame[n].is_unique]
    best = max((n for n in others if n not in options.columns), key=matches, default=None)
    if best is None or matches(site) or matches(best) < 2:
        return plan
    return replace(plan, roles=Roles({**plan.roles, site: "ignore", best: "site"}))


def _mentions(table: Table) -> list[str]:
    """What may name a site in a table of measurements."""
    ids = [n for n in table.frame.columns if re.search("(?i)site|station|id|code|name|loc", n)]
    cells = [cell for name in ids[:10] for cell in as_text(table.frame[name].drop_duplicates())]
    return [*table.frame.columns, *map(stem, table.files), *cells]


def gather(plans: Sequence[Plan], options: ReadOptions) -> Contents:
    """The readings and places in all tables."""
    contents, known = Contents(), _known_ids(plans)
    for plan in in_cells(plans, options):
        contents.stamped_at_end |= plan.table.stamped_at_end
        if plan.describes_sites:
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


def _merge_alike(tables: Sequence[Table]) -> list[Table]:
    """Tables with one header become one, so that dates and roles are judged on all their rows."""
    groups: dict[tuple[object, ...], list[Table]] = {}
    spellings: dict[frozenset[str], dict[str, str]] = {}
    for table in tables:
        own = {name.casefold(): name for name in table.frame.columns}
        if len(own) == table.frame.shape[1]:  # headers may differ in letter case
            first = spellings.setdefault(frozenset(own), own)
            table = replace(table, frame=table.frame.set_axis([first[n] for n in own], axis=1))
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
        )
        for group in groups.values()
    ]


def _describes_sites(table: Table, options: ReadOptions) -> bool:
    if len(table.files) > 1 and dates_in_names(table):
        return False
    if eea.is_station_table(table):
        return True
    roles = guess_roles(table, options)
    if not roles.has_time:
        return not time_headers(roles.columns("value"), labelled=not roles.has_place)
    # A sites table may say when each site opened.
    site = roles.column("site")
    is_named_so = re.search("site|station|location|meta", table.files[0], re.IGNORECASE)
    return bool(is_named_so and roles.has_place and site and table.frame[site].is_unique)


def _known_ids(plans: Sequence[Plan]) -> set[str]:
    return {
        site
        for plan in plans
        if plan.describes_sites and (name := plan.roles.column("site"))
        for site in as_text(plan.table.frame[name])
    }


def _add_sites(table: Table, roles: Roles, options: ReadOptions, contents: Contents) -> None:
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
    read_places(table, roles, site_ids(table, roles, options), attributes, options, contents)
