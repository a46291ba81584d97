"""The height of the ground everywhere, from a bundled grid of 5 minutes of arc (about 9 km)."""

import re
from functools import cache

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from engine.data.dataset import covariate_names
from engine.numerics.arrays import Array, Floats
from engine.resources import resource

ELEVATION = "terrain elevation"
"""The name of the covariate that every place with a longitude and a latitude has.

It is the height of the terrain in metres, from `elevation_at`. Any model can name it, as in
`engine.make_model("regression", covariates=[engine.ELEVATION])`, and it then needs no file for the
targets. A covariate of this name in the data takes precedence.
"""

# A cell holds (height - LOWEST_M) / STEP_M, or SEA. Rows run from north to south, from 180° west.
CELLS_PER_DEGREE, LOWEST_M, STEP_M, SEA = 12, -450, 28, 255
_ELEVATION_NAME = re.compile(
    r"altitud|elev|(?<![a-z])(alt|dem|dtm|masl|asl)(?![a-z])|h(ö|oe)he", re.I
)
_AMBIGUOUS_NAME = re.compile(r"height|(?<![a-z])(z|h|hgt)(?![a-z])", re.I)
_MIN_CORRELATION = 0.6
_MIN_RELIEF_M = 2 * STEP_M


def elevation_at(lon: ArrayLike, lat: ArrayLike) -> Floats:
    """Look up the height of the terrain in the bundled global grid.

    The grid has cells of 5 minutes of arc (about 9 km) and heights in steps of 28 m, so it smooths
    out peaks and narrow valleys. It is interpolated bilinearly between the cells' centres.

    Parameters
    ----------
    lon : array_like
        Longitudes in degrees east, in any range such as -180 to 180 or 0 to 360.
    lat : array_like
        Latitudes in degrees north. They are broadcast against `lon`.

    Returns
    -------
    numpy.ndarray
        Metres above sea level. The sea is at 0.

    Notes
    -----
    The grid is that of pvlib python, made from Mapzen's terrain tiles. Its credits are in
    `assets/geography/README.md`.

    Examples
    --------
    Mexico City, and a point in the Atlantic:

    >>> import engine
    >>> engine.elevation_at([-99.13, -30.0], [19.43, 0.0]).round(-2)
    array([2300.,    0.])
    """
    codes = _height_codes()
    rows, columns = codes.shape
    row = np.clip((90 - np.asarray(lat, float)) * CELLS_PER_DEGREE - 0.5, 0, rows - 1)
    column = (np.asarray(lon, float) + 180) * CELLS_PER_DEGREE - 0.5
    top, left = np.minimum(row.astype(int), rows - 2), np.floor(column).astype(int)

    def along_row(row: Array) -> Floats:
        west, east = (codes[row, (left + step) % columns] for step in (0, 1))
        return np.asarray(_metres(west) + (column - left) * (_metres(east) - _metres(west)))

    north, south = along_row(top), along_row(top + 1)
    return np.asarray(north + (row - top) * (south - north))


def site_variable(data: xr.Dataset, name: str) -> xr.Variable | None:
    """A covariate by its name, which may be `ELEVATION`; None if there is none."""
    variables = data.variables
    if name != ELEVATION or name in variables or "lon" not in variables:
        return variables.get(name)
    heights = elevation_at(variables["lon"].values, variables["lat"].values)
    return xr.Variable("site", heights, {"units": "m", "source": "grid"})


def with_elevation(data: xr.Dataset) -> xr.Dataset:
    """A data set or targets with the covariate `ELEVATION`, if they have degrees."""
    heights = site_variable(data, ELEVATION)
    return data if heights is None else data.assign({ELEVATION: heights})


def has_relief(data: xr.Dataset) -> bool:
    """Whether the terrain differs enough between the sites for the grid to tell them apart."""
    heights = site_variable(data, ELEVATION)
    return heights is not None and np.ptp(np.quantile(heights.values, [0.1, 0.9])) >= _MIN_RELIEF_M


def station_heights(data: xr.Dataset) -> list[str]:
    """The covariates that hold the sites' own heights above sea level.

    A name such as "height" may be that of an inlet, so it counts only if it follows the terrain.
    """
    if "lon" not in data.variables:
        return []
    terrain = elevation_at(data["lon"].values, data["lat"].values)
    return [
        name
        for name in covariate_names(data)
        if name != ELEVATION
        and data[name].dims == ("site",)
        and data[name].dtype.kind == "f"
        and (
            _ELEVATION_NAME.search(name)
            or (_AMBIGUOUS_NAME.search(name) and _correlates(data[name].values, terrain))
        )
    ]


def _correlates(heights: Floats, terrain: Floats) -> bool:
    known = np.isfinite(heights)
    if known.sum() < 5 or not np.ptp(heights[known]) or not np.ptp(terrain[known]):
        return False
    return bool(np.corrcoef(heights[known], terrain[known])[0, 1] >= _MIN_CORRELATION)


def _metres(codes: Array) -> Floats:
    return np.where(codes == SEA, 0.0, LOWEST_M + float(STEP_M) * codes)


@cache
def _height_codes() -> Array:
    with np.load(resource("assets/geography/elevation.npz")) as file:
        return np.asarray(file["codes"])
