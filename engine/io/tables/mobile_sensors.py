"""Sensors that move: their positions are gathered into cells, which then serve as sites."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from engine.data.space.coordinates import convert
from engine.data.space.geometry import KM_PER_DEGREE
from engine.errors import AmbiguityError
from engine.io.options import ReadOptions, Role
from engine.io.parsing.numbers import parse_numbers
from engine.io.tables.roles import COORDINATE_ROLES, Roles, TablePlan
from engine.numerics.arrays import Floats

_CELL_SIZES_KM = np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500])
MAX_SINGLE_VISITS = 2_000


def cell_size_question(problem: str, extent_km: float) -> AmbiguityError:
    """The question of how large cells should be, for positions that span `extent_km`."""
    sizes = _CELL_SIZES_KM[
        np.argsort(np.abs(np.log(_CELL_SIZES_KM * 30 / max(extent_km, 0.01))))[:3]
    ]
    choices = {float(size): f"Cells of {size:g} km" for size in np.sort(sizes)}
    return AmbiguityError(
        f"{problem} If the sensors move, their values can be gathered into cells.",
        "cell_size",
        {**choices, 0: "Each position is a site"},
    )


def bin_positions(plans: Sequence[TablePlan], options: ReadOptions) -> list[TablePlan]:
    """The plans with each position moved to the centre of its cell, if a cell size is set."""
    may_ask = options.cell_size is None
    moving = {
        number: _positions(plan, options)
        for number, plan in enumerate(plans)
        if plan.roles.has_coordinates
        and not (plan.describes_sites or plan.is_grid)
        and not (may_ask and plan.roles.column("site"))
    }
    if not moving:
        return list(plans)
    rows = pd.concat(moving.values()).dropna()
    if options.cell_size is None:
        if all(plans[number].roles.has_time for number in moving):
            _refuse_single_visits(rows, options)
        return list(plans)
    sides = _units_per_km(rows, options) * options.cell_size
    return [
        _snapped_to_cells(plan, moving[number], sides, options.cell_size)
        if number in moving
        else plan
        for number, plan in enumerate(plans)
    ]


def _positions(plan: TablePlan, options: ReadOptions) -> pd.DataFrame:
    pair: tuple[Role, Role] = (
        ("lon", "lat") if {"lon", "lat"} <= set(plan.roles.values()) else ("x", "y")
    )
    columns = {role: plan.table.frame[plan.roles.column(role)] for role in pair}
    return pd.DataFrame(
        {
            role: parse_numbers(_only_numbers(column), plan.table.decimal, options, [])
            for role, column in columns.items()
        }
    )


def _only_numbers(column: pd.Series) -> pd.Series:
    """Footers and rows of units are still in the table here."""
    if pd.api.types.is_float_dtype(column):
        return column
    return column.where(column.str.fullmatch(r"[-+−–']?[\d.,' ]+(?:[eE][-+]?\d+)?"), "")


def _units_per_km(rows: pd.DataFrame, options: ReadOptions) -> Floats:
    """One km along each coordinate, in that coordinate's unit."""
    if "lon" in rows:
        cos_latitude = max(np.cos(np.radians(np.round(rows["lat"].median()))), 0.05)
        return np.array([1 / cos_latitude, 1]) / KM_PER_DEGREE
    return np.full(2, 1 / convert(rows, options.crs, options.coordinate_unit).km_per_unit)


def _refuse_single_visits(rows: pd.DataFrame, options: ReadOptions) -> None:
    places = len(rows.drop_duplicates())
    if places > MAX_SINGLE_VISITS and places > len(rows) / 1.5:
        extent = np.hypot(*np.ptp(rows.to_numpy()[:, :2], axis=0) / _units_per_km(rows, options))
        raise cell_size_question(
            f"The {len(rows):,} rows lie at {places:,} different positions.", extent
        )


def _snapped_to_cells(
    plan: TablePlan, positions: pd.DataFrame, sides: Floats, size: float
) -> TablePlan:
    centres = positions
    if size:
        cells = cast(pd.DataFrame, np.floor(positions / sides))  # a ufunc keeps the type
        centres = ((cells + 0.5) * sides).round(7)
    columns = {
        str(plan.roles.column(role)): centres[role].to_numpy()
        for role in COORDINATE_ROLES
        if role in centres
    }
    roles = Roles(plan.roles)
    unused = [name for name in roles.columns("site", *COORDINATE_ROLES) if name not in columns]
    roles.update(dict.fromkeys(unused, "ignore"))
    note = (
        f"Positions were gathered into cells of {size:g} km."
        if size
        else "Each position is a site."
    )
    table = replace(
        plan.table, frame=plan.table.frame.assign(**columns), notes=(*plan.table.notes, note)
    )
    return TablePlan(
        table.without(positions.isna().any(axis=1).to_numpy(), "without a position"), roles, False
    )
