"""Any places and times as targets, with every kind of coordinate that the data have."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from pyproj import Transformer

from engine.data.coordinates import convert, native_km, project
from engine.data.dataset import Covariates, as_times, checked_covariates, site_covariates, step_of
from engine.data.geometry import encircled_latitudes, is_projected, near_meridian
from engine.data.targets import at_times
from engine.errors import InputError, listing
from engine.numerics.arrays import Floats


def make_targets(
    data: xr.Dataset,
    places: pd.DataFrame,
    times: ArrayLike | None = None,
    *,
    covariates: Covariates | None = None,
) -> xr.Dataset:
    """Every one of `places` at every one of `times`, by default those of the data.

    `places` holds ``lon`` and ``lat``, or ``x`` and ``y`` in km, and any site covariates. Its index
    gives the ids. Covariates by time alone come from the data, unless `covariates` gives them.
    """
    pair = list(_pair(data, places))
    columns, notes = complete(
        data, convert(places[pair], unit="km" if "x" in pair else None).columns
    )
    times = data["time"].values if times is None else as_times(times)
    if not len(times) or pd.isna(times).any():
        raise InputError("Give at least one time, and none that is missing.")
    step_of(data).since(data["time"].values[:1], times)
    by_time = at_times(data.isel(site=slice(0)), times).drop_dims("site")
    targets = by_time.assign_coords(
        {
            "site": places.index.astype(str).to_numpy(object),
            **{name: ("site", column) for name, column in columns.items()},
        }
    )
    given = checked_covariates(covariates or {}, {"time": len(times), "site": len(places)})
    return targets.assign({**site_covariates(places), **given}).assign_attrs(
        data.attrs, warnings=notes
    )


def _pair(data: xr.Dataset, places: pd.DataFrame) -> tuple[str, str]:
    possible = [pair for pair in (("x", "y"), ("lon", "lat")) if pair[0] in data.coords]
    for pair in possible:
        if set(pair) <= set(places.columns):
            return pair
    wanted = ", or ".join(listing(pair) for pair in possible)
    raise InputError(
        f"The places need the columns {wanted}, as the data have. To use the other kind, give the "
        "data's coordinate system (--crs)."
    )


def complete(data: xr.Dataset, given: dict[str, Floats]) -> tuple[dict[str, Floats], list[str]]:
    """One pair of coordinates, with the other if the data have both; and any remarks."""
    columns, crs = dict(given), data.attrs["crs"]
    if "lon" in columns:
        columns["lon"] = near_meridian(columns["lon"], meridian(data))
    if not (is_projected(data) and "lon" in data.coords):
        return columns, []
    if not crs:
        return _by_polynomial(data, columns)
    if "lon" in columns:
        x, y = project(columns["lon"], columns["lat"], crs)
        return {"x": x * native_km(crs), "y": y * native_km(crs), **columns}, []
    lon, lat = Transformer.from_crs(crs, 4326, always_xy=True).transform(
        columns["x"] / native_km(crs), columns["y"] / native_km(crs)
    )
    if not np.isfinite([lon, lat]).all():
        raise InputError(f"Some places lie outside the area that {listing([crs])} covers.")
    return {
        **columns,
        "lon": near_meridian(np.asarray(lon), meridian(data)),
        "lat": np.asarray(lat),
    }, []


def meridian(data: xr.Dataset) -> float:
    """The longitude in the middle of the sites; 0 or 180 if they go round the globe."""
    if encircled_latitudes(data):
        return 180.0 if data["lon"].max() > 180 else 0.0
    return float(data["lon"].min() + data["lon"].max()) / 2


def _by_polynomial(
    data: xr.Dataset, columns: dict[str, Floats]
) -> tuple[dict[str, Floats], list[str]]:
    """With no coordinate system, the sites show how the two pairs are related."""
    wanted = ["x", "y"] if "lon" in columns else ["lon", "lat"]
    known, other = (np.column_stack([data[name] for name in pair]) for pair in (columns, wanted))
    degree = 1 + (len(known) >= 12) + (len(known) >= 40)

    def powers(points: Floats) -> Floats:
        u, v = ((points - known.mean(axis=0)) / (np.ptp(known, axis=0).max() or 1)).T
        pairs = [(i, j) for i, j in np.ndindex(degree + 1, degree + 1) if i + j <= degree]
        return np.column_stack([u**i * v**j for i, j in pairs])

    factors, _, rank, _ = np.linalg.lstsq(powers(known), other)
    if rank < len(factors):
        raise InputError(
            "The sites do not show how x and y relate to degrees. Set the CRS (--crs)."
        )
    found = powers(np.column_stack(list(columns.values()))) @ factors
    miss = max(np.abs(powers(known) @ factors - other).max(), 0.001)
    note = (
        f"The data name no coordinate system, so the places' {listing(wanted)} follow from a fit "
        f"to the sites, which is right to {miss:.2g} {'km' if 'x' in wanted else 'degrees'} there."
    )
    return {**columns, **dict(zip(wanted, found.T, strict=True))}, [note]
