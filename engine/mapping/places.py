"""Any places and times as targets, with every kind of coordinate that the data have."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from pyproj import Transformer

from engine.data.dataset import Covariates, as_times, checked_covariates, site_covariates, step_of
from engine.data.space.coordinates import convert, native_km, project
from engine.data.space.geometry import encircled_latitudes, near_meridian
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
    """Make prediction targets: every one of some places at every one of some times.

    Parameters
    ----------
    data : xarray.Dataset
        The data, which give the coordinate system and the covariates that vary by time alone.
    places : pandas.DataFrame
        A row for each place, indexed by its id. The columns are `lon` and `lat` in degrees, or
        `x` and `y` in km, and any covariates by site.
    times : array_like, optional
        The times to predict at. By default, those of the data.
    covariates : mapping, optional
        Further covariates as `name: (dimensions, values)`, where the dimensions are `"site"`,
        `"time"` or `("time", "site")`. They replace any of the same name.

    Returns
    -------
    xarray.Dataset
        Targets by (`time`, `site`) for `predict` or `Fit.predict`, with every pair of coordinates
        that the data have.

    Raises
    ------
    InputError
        If the places lack coordinates of a kind that the data have, or a time is missing.

    Examples
    --------
    >>> import engine
    >>> import pandas as pd
    >>> data = engine.load("midwest-ozone").isel(time=slice(3))
    >>> places = pd.DataFrame({"lon": [-87.6], "lat": [41.9]}, index=["Chicago"])
    >>> targets = engine.make_targets(data, places)
    >>> engine.make_model("nearest").fit(data).predict(targets).mean.values.round(1).tolist()
    [[44.2], [29.2], [53.4]]
    """
    pair = list(_coordinate_names(data, places))
    columns, notes = complete_coordinates(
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


def _coordinate_names(data: xr.Dataset, places: pd.DataFrame) -> tuple[str, str]:
    possible = [pair for pair in (("x", "y"), ("lon", "lat")) if pair[0] in data.coords]
    for pair in possible:
        if set(pair) <= set(places.columns):
            return pair
    wanted = ", or ".join(listing(pair) for pair in possible)
    raise InputError(
        f"The places need the columns {wanted}, as the data have. To use the other kind, give the "
        "data's coordinate system (--crs)."
    )


def complete_coordinates(
    data: xr.Dataset, given: dict[str, Floats]
) -> tuple[dict[str, Floats], list[str]]:
    """The `given` pair of coordinates, with the other pair if the data have both; and any notes."""
    columns, crs = dict(given), data.attrs["crs"]
    if "lon" in columns:
        columns["lon"] = near_meridian(columns["lon"], central_meridian(data))
    if not ("x" in data.coords and "lon" in data.coords):
        return columns, []
    if not crs:
        return _convert_by_polynomial(data, columns)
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
        "lon": near_meridian(np.asarray(lon), central_meridian(data)),
        "lat": np.asarray(lat),
    }, []


def central_meridian(data: xr.Dataset) -> float:
    """The longitude in the middle of the sites; 0 or 180 if they go round the globe."""
    if encircled_latitudes(data):
        return 180.0 if data["lon"].max() > 180 else 0.0
    return float(data["lon"].min() + data["lon"].max()) / 2


def _convert_by_polynomial(
    data: xr.Dataset, columns: dict[str, Floats]
) -> tuple[dict[str, Floats], list[str]]:
    """Convert coordinates without a CRS, by a polynomial that is fitted to the sites' two pairs."""
    wanted = ["x", "y"] if "lon" in columns else ["lon", "lat"]
    source, target = (np.column_stack([data[name] for name in pair]) for pair in (columns, wanted))
    degree = 3 if len(source) >= 40 else 2 if len(source) >= 12 else 1

    def design(points: Floats) -> Floats:
        u, v = ((points - source.mean(axis=0)) / (np.ptp(source, axis=0).max() or 1)).T
        pairs = [(i, j) for i, j in np.ndindex(degree + 1, degree + 1) if i + j <= degree]
        return np.column_stack([u**i * v**j for i, j in pairs])

    coefficients, _, rank, _ = np.linalg.lstsq(design(source), target)
    if rank < len(coefficients):
        raise InputError(
            "The sites do not show how x and y relate to degrees. Set the CRS (--crs)."
        )
    converted = design(np.column_stack(list(columns.values()))) @ coefficients
    max_error = max(np.abs(design(source) @ coefficients - target).max(), 0.001)
    note = (
        f"The data name no coordinate system, so the places' {listing(wanted)} follow from a fit "
        f"to the sites, which is right to {max_error:.2g} "
        f"{'km' if 'x' in wanted else 'degrees'} there."
    )
    return {**columns, **dict(zip(wanted, converted.T, strict=True))}, [note]
