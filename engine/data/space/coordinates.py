"""Coordinates as users give them, checked and converted once: km and degrees."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from pyproj import CRS, Proj, Transformer
from pyproj.exceptions import CRSError
from scipy.spatial.distance import pdist

from engine.data.space.geometry import on_sphere, unwrap
from engine.errors import InputError, listing
from engine.numerics.arrays import Floats

KM_PER_UNIT = {"m": 0.001, "km": 1.0, "ft": 0.0003048, "mi": 1.609344}
# No projected coordinate on Earth is larger than this in km.
_MAX_COORDINATE_KM = 20_000
# How far a projection's scale may be from 1: at the typical site, and at the worst.
_MAX_TYPICAL_DISTORTION, _MAX_DISTORTION = 0.03, 0.1
# The ways in which PROJ strings, WKT and PROJJSON can name a file for PROJ to open.
_FILE_REFERENCE = re.compile(
    r"init\s*=(?!(epsg|esri):\d)|(grids|file|model)\s*=(?!@null\b)|parameterfile|_grids|geoidmodel|[{]",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Coordinates:
    """The checked coordinates of some sites.

    `columns` holds x and y in km, lon and lat in degrees, or both pairs. `km_per_unit` is the
    length of the unit that x and y were given in, and `warnings` says what was assumed. If the
    projection `is_distorted`, distances must come from lon and lat.
    """

    columns: dict[str, Floats]
    km_per_unit: float = 1.0
    crs: str = ""
    warnings: list[str] = field(default_factory=list)
    is_distorted: bool = False


def convert(
    sites: pd.DataFrame, crs: str | None = None, unit: str | float | None = None
) -> Coordinates:
    """Convert the x, y, lon and lat columns of a table indexed by site id.

    The `unit` of x and y is a name, or a length in km.
    """
    columns = _complete_pairs(sites)
    system = _parse_crs(crs) if crs else None
    if system is not None and system.is_geographic:
        if "lon" not in columns:
            columns = {"lon": columns["x"], "lat": columns["y"]}
        system = None
    if "lon" in columns:
        _check_degrees(sites.index, columns["lon"], columns["lat"])
        columns["lon"] = unwrap(columns["lon"])
    if "x" not in columns:
        if system is None:
            return Coordinates(columns)
        columns["x"], columns["y"] = project(columns["lon"], columns["lat"], str(crs))
        unit = None
    scale, warnings = _km_per_unit(columns, system, unit)
    x, y = columns["x"] * scale, columns["y"] * scale
    if system is not None and "lon" not in columns:
        columns["lon"], columns["lat"] = _unproject(x, y, system)
    errors = (
        np.zeros(1) if system is None else _scale_errors(system, columns["lon"], columns["lat"])
    )
    is_distorted = bool(
        np.median(errors) > _MAX_TYPICAL_DISTORTION or errors.max() > _MAX_DISTORTION
    )
    if is_distorted:
        warnings.append(
            f"The coordinate system distorts distances by up to {errors.max():.0%} here, so they "
            "are measured on the globe."
        )
    columns = {**columns, "x": x, "y": y}
    return Coordinates(columns, scale, str(crs) if system else "", warnings, is_distorted)


def _scale_errors(system: CRS, lon: Floats, lat: Floats) -> Floats:
    """At some of the sites, how far the scale is from 1 in the direction in which it is worst."""
    sample = slice(None, None, len(lon) // 500 + 1)
    factors = Proj(system).get_factors(lon[sample], lat[sample])
    axes = np.array([factors.tissot_semimajor, factors.tissot_semiminor])
    return np.asarray(np.nan_to_num(np.abs(axes - 1), posinf=0).max(axis=0))


def project(lon: Floats, lat: Floats, crs: str) -> tuple[Floats, Floats]:
    """Degrees to the coordinates of a projected system, in that system's own unit."""
    x, y = Transformer.from_crs(4326, _parse_crs(crs), always_xy=True).transform(lon, lat)
    if not np.all(np.isfinite(x) & np.isfinite(y)):
        raise InputError(f"Some sites lie outside the area that '{crs}' covers.")
    return np.asarray(x), np.asarray(y)


def native_km(crs: str) -> float:
    """The length of a projected system's own unit, in km."""
    return _parse_crs(crs).axis_info[0].unit_conversion_factor / 1000


def check_self_contained(crs: str) -> None:
    """Refuse a coordinate system that would have PROJ open a file."""
    if _FILE_REFERENCE.search(crs):
        raise InputError(
            f"The coordinate system {listing([crs])} may refer to other files, which are not "
            "opened. Give a code such as EPSG:32632."
        )


def _parse_crs(crs: str) -> CRS:
    check_self_contained(crs)
    try:
        system = CRS.from_user_input(crs)
    except CRSError:
        system = None
    if system is None or not (system.is_projected or system.is_geographic):
        raise InputError(
            f"{listing([crs])} is not a known coordinate system. Give a code such as EPSG:32632."
        )
    return system


def _unproject(x_km: Floats, y_km: Floats, system: CRS) -> tuple[Floats, Floats]:
    native = system.axis_info[0].unit_conversion_factor / 1000
    to_degrees = Transformer.from_crs(system, 4326, always_xy=True)
    lon, lat = to_degrees.transform(x_km / native, y_km / native)
    if not np.all(np.isfinite(lon) & np.isfinite(lat)):
        raise InputError(f"Some x and y lie outside '{system.name}'. Check the CRS and its unit.")
    return unwrap(np.asarray(lon)), np.asarray(lat)


def _complete_pairs(sites: pd.DataFrame) -> dict[str, Floats]:
    pairs = [pair for pair in (["x", "y"], ["lon", "lat"]) if set(pair) <= set(sites.columns)]
    if not pairs:
        raise InputError("The sites need coordinates: 'lon' and 'lat', or 'x' and 'y'.")
    columns = {name: sites[name].to_numpy(float) for pair in pairs for name in pair}
    missing = ~np.isfinite(np.column_stack(list(columns.values()))).all(axis=1)
    if missing.any():
        raise InputError(f"No coordinates are given for site {listing(sites.index[missing])}.")
    return columns


def _check_degrees(ids: pd.Index, lon: Floats, lat: Floats) -> None:
    for name, values, low, high in (("latitude", lat, -90, 90), ("longitude", lon, -180, 360)):
        outside = np.flatnonzero((values < low) | (values > high))
        if len(outside):
            raise InputError(
                f"Site {listing([ids[outside[0]]])} has {name} {values[outside[0]]:g}, outside "
                f"{low} to {high}. Check whether longitude and latitude are swapped, or are "
                "projected coordinates, which belong in x and y."
            )


def _km_per_unit(
    columns: dict[str, Floats], system: CRS | None, unit: str | float | None
) -> tuple[float, list[str]]:
    """The km in one unit of x and y, and any warning about it.

    A given `unit` comes first, then the system's unit unless lon and lat contradict it, then the
    unit that lon and lat imply, and last a guess from the size of the numbers.
    """
    if isinstance(unit, float):
        return unit, []
    if unit is not None:
        if unit not in KM_PER_UNIT:
            raise InputError(f"The coordinate unit must be one of {listing(KM_PER_UNIT)}.")
        return KM_PER_UNIT[unit], []
    measured = _estimate_km_per_unit(columns) if "lon" in columns else None
    native = system.axis_info[0].unit_conversion_factor / 1000 if system else None
    if native is not None and (measured is None or 0.4 < measured / native < 1.5):
        return native, []
    if measured is not None:
        name = min(KM_PER_UNIT, key=lambda name: abs(np.log(KM_PER_UNIT[name] / measured)))
        if 0.85 < measured / KM_PER_UNIT[name] < 1.15:
            return KM_PER_UNIT[name], []
        return measured, [
            f"x and y are in no usual unit. Compared with lon and lat, one unit is {measured:.4g} "
            "km, and distances use that."
        ]
    name = (
        "m"
        if max(np.abs(columns["x"]).max(), np.abs(columns["y"]).max()) > _MAX_COORDINATE_KM
        else "km"
    )
    return KM_PER_UNIT[name], [
        f"x and y have no coordinate system, so they are taken to be in {name}. Set the CRS or the "
        "coordinate unit if that is wrong; for degrees the CRS is EPSG:4326."
    ]


def _estimate_km_per_unit(columns: dict[str, Floats]) -> float | None:
    """The median ratio of distances on the globe to distances in x and y."""
    sample = slice(None, None, max(1, len(columns["x"]) // 200))
    plane = pdist(np.column_stack([columns["x"][sample], columns["y"][sample]]))
    globe = pdist(on_sphere(columns["lon"][sample], columns["lat"][sample]))
    apart = (plane > 0) & (globe > 0)
    return float(np.median(globe[apart] / plane[apart])) if apart.any() else None
