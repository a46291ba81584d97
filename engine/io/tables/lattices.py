"""A model's grid that was saved as a table, with a row for each cell and time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from engine.errors import InputError
from engine.io.limits import check_cells
from engine.io.options import ReadOptions
from engine.io.readings import GridVariable, InputContents, Readings
from engine.io.tables.coordinates import read_positions
from engine.io.tables.roles import TablePlan
from engine.numerics.arrays import Array, Floats

_MIN_NODES, _MIN_FILLED = 3, 0.3


def is_lattice(plan: TablePlan, options: ReadOptions) -> bool:
    """Whether a table's rows have no ids, and lie on the nodes of a regular grid."""
    if plan.roles.column("site") or not plan.roles.has_coordinates:
        return False
    try:
        positions = pd.DataFrame(read_positions(plan.table, plan.roles, options, []))
    except InputError:
        return False
    return _axes(positions.iloc[:, :2].drop_duplicates()) is not None


def as_grids(cells: InputContents, options: ReadOptions) -> list[GridVariable]:
    """The variables of such a table, which has been read with its cells as sites."""
    places = cells.site_frames[0].drop_duplicates("site").set_index("site").iloc[:, :2]
    axes = _axes(places)
    assert axes is not None
    column, row = (_nearest(axis, places[name]) for axis, name in zip(axes, places, strict=True))
    node = pd.Series(row * len(axes[0]) + column, places.index)
    positions = dict(zip(places.columns, np.meshgrid(*axes), strict=True))
    grid = GridVariable("", positions, options.crs, cells.coordinate_unit, None, _no_values, False)
    size = len(axes[0]) * len(axes[1])
    return [_on_grid(part, node, size, grid) for part in cells.readings if part.is_candidate]


def _on_grid(part: Readings, node: pd.Series, size: int, grid: GridVariable) -> GridVariable:
    assert part.sites is not None
    layer, times = pd.factorize(part.times, sort=True)
    check_cells(part.name, len(times) * size)
    entry = layer * size + node[part.sites.categories].to_numpy()[part.sites.codes]

    def parse(notes: list[str]) -> tuple[Array, str]:
        values, unit = part.parse(notes)
        if pd.Index(entry).has_duplicates:
            raise InputError("Its grid has several rows for one cell and time.")
        field = np.full(len(times) * size, np.nan)
        field[entry] = values
        return field, unit

    changes = len(times) > 1
    own_times = times if changes else None
    return replace(grid, name=part.name, times=own_times, parse=parse, is_candidate=changes)


def _no_values(notes: list[str]) -> tuple[Array, str]:
    return np.empty(0), ""


def _axes(positions: pd.DataFrame) -> Sequence[Floats] | None:
    """Evenly spaced nodes along each of two coordinates, if the positions fill enough of them."""
    axes = []
    for name in positions:
        levels = np.unique(positions[name])
        if len(levels) < _MIN_NODES or not np.isfinite(levels).all():
            return None
        count = np.round(np.ptp(levels) / np.median(np.diff(levels))) + 1
        if count > 2 * len(levels):
            return None
        axes.append(axis := np.linspace(levels[0], levels[-1], int(count)))
        if np.abs(axis[_nearest(axis, levels)] - levels).max() > (axis[1] - axis[0]) / 10:
            return None
    is_filled = len(positions) >= max(_MIN_FILLED * len(axes[0]) * len(axes[1]), 3 * len(axes[0]))
    return axes if is_filled else None


def _nearest(axis: Floats, values: "Floats | pd.Series") -> Array:
    return np.round((np.asarray(values) - axis[0]) / (axis[1] - axis[0])).astype(int)
