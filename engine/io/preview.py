"""A preview of each input, with the role that each column was given."""

from dataclasses import dataclass

from engine.errors import counted
from engine.io.cf.cubes import Cube
from engine.io.formats.gis.geotiff import GeoTiff
from engine.io.load import OpenedInputs
from engine.io.options import ReadOptions
from engine.io.raw_table import as_text
from engine.io.tables.roles import TablePlan

_MAX_COLUMNS, _MAX_INPUTS = 200, 8


@dataclass(frozen=True)
class Preview:
    """A few rows of a table, or the shapes, names and units of a cube's arrays.

    `roles` pairs each column's name with its role, and `rows` hold text.
    """

    title: str
    roles: list[tuple[str, str]]
    rows: list[list[str]]


def previews(opened: OpenedInputs) -> list[Preview]:
    """A preview of each kind of table, cube and raster, with the measurements first."""
    plans = sorted(opened.plans, key=lambda plan: plan.describes_sites)
    cubes = {tuple(cube.data.variables): cube for cube in reversed(opened.cubes)}
    return [
        *(_of_cube(cube, opened.options) for cube in list(cubes.values())[:_MAX_INPUTS]),
        *map(_of_table, plans[:_MAX_INPUTS]),
        *map(_of_raster, opened.rasters[:_MAX_INPUTS]),
    ]


def _of_table(plan: TablePlan) -> Preview:
    frame = plan.table.frame
    sample = frame.iloc[sorted({0, len(frame) // 2, len(frame) - 1}), :_MAX_COLUMNS].apply(as_text)
    size = f"{counted(len(frame), 'row')}, {counted(frame.shape[1], 'column')}"
    title = f"{plan.table.name}: {'sites table, ' if plan.describes_sites else ''}{size}"
    title += f" (the first {_MAX_COLUMNS} shown)" if frame.shape[1] > _MAX_COLUMNS else ""
    return Preview(
        title, [(name, plan.roles[name]) for name in sample.columns], sample.to_numpy().tolist()
    )


def _of_raster(raster: GeoTiff) -> Preview:
    system = raster.crs.name if raster.crs else "no coordinate system"
    shape = f"row ({raster.shape[0]:,}) × column ({raster.shape[1]:,})"
    return Preview(
        f"'{raster.name}': raster, {counted(len(raster.bands), 'band')}, {system}",
        [(band.name, "covariate") for band in raster.bands],
        [[shape] * len(raster.bands), [band.unit for band in raster.bands]],
    )


def _of_cube(cube: Cube, options: ReadOptions) -> Preview:
    roles = list(cube.roles(options).items())[:_MAX_COLUMNS]
    arrays = [cube.data.variables[name] for name, _ in roles]
    shapes = [" × ".join(f"{dim} ({n:,})" for dim, n in array.sizes.items()) for array in arrays]
    notes = [[str(a.attrs.get(key, "")) for a in arrays] for key in ("long_name", "units")]
    return Preview(f"'{cube.name}': {counted(len(roles), 'array')}", roles, [shapes, *notes])
