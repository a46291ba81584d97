"""What a fit needs to know at its targets, and where they lie beyond what it has seen."""

import numpy as np
import shapely
import xarray as xr

from engine.data.dataset import covariate_names, values_of
from engine.data.geometry import encircled_latitudes, is_projected, near_meridian
from engine.errors import InputError, listing
from engine.geography.elevation import ELEVATION, STEP_M, with_elevation
from engine.mapping.places import meridian
from engine.models.contract import Fit
from engine.numerics.arrays import Flags
from engine.trend.inputs import is_missing


class MissingCovariateError(InputError):
    """A model needs a covariate that its targets lack."""


def needed_covariates(fit: Fit, data: xr.Dataset) -> list[str]:
    """The covariates without which the fit cannot predict at a new place, found by trying."""
    if not (names := covariate_names(data)):
        return []
    trial = _new_place(data)

    def outcome(without: list[str]) -> int:
        try:
            return int(np.isfinite(fit.predict(trial.drop_vars(without)).mean).sum())
        except InputError:
            return -1

    if (bare := outcome(names)) == 1 or bare == (full := outcome([])):
        return []
    return [name for name in names if outcome([name]) < full]


def uses_elevation(fit: Fit, data: xr.Dataset) -> bool:
    """Whether the bundled elevation has a say in the fit's predictions, found by trying."""
    if "lon" not in data.coords or ELEVATION in data:
        return False
    trial = with_elevation(_new_place(data))
    higher = trial.assign({ELEVATION: trial[ELEVATION] + 100})
    try:
        first, second = [fit.predict(place).distribution.mean for place in (trial, higher)]
    except InputError:
        return False
    return not np.array_equal(first, second, equal_nan=True)


def _new_place(data: xr.Dataset) -> xr.Dataset:
    row, column = np.argwhere(~np.isnan(values_of(data)))[-1]
    return data.isel(site=[column], time=[row]).assign_coords(site=np.array(["\0"], object))


def lacks(targets: xr.Dataset, name: str) -> bool:
    """Whether targets have no value at all of a covariate."""
    return name not in targets or bool(is_missing(targets[name].values).all())


def check_covariates(needed: list[str], data: xr.Dataset, targets: xr.Dataset) -> None:
    """Refuse targets that have no value at all of a covariate."""
    lacking = [name for name in needed if lacks(targets, name)]
    if lacking:
        by_site = all(data[name].dims == ("site",) for name in lacking)
        column = "as a column of that name in a places file, or " if by_site else ""
        times = "" if by_site else " and times"
        raise MissingCovariateError(
            f"The model needs {listing(lacking)} wherever it predicts, which these places lack. "
            f"Supply {'it' if len(lacking) == 1 else 'each'} {column}as a variable of that name "
            f"in a NetCDF grid that covers the places{times} (--covariates)."
        )


def with_remedy(problem: str) -> str:
    """A fit's reason for having no prediction, with how to supply a covariate that it lacks."""
    remedy = " Supply it for these places and times in a NetCDF grid or a table (--covariates)."
    return problem + remedy if problem.endswith("missing at some targets.") else problem


def extrapolated(needed: list[str], data: xr.Dataset, targets: xr.Dataset) -> Flags:
    """The places outside the sites' convex hull, or outside their range of a needed covariate."""
    outside = _outside_network(data, targets)
    if ELEVATION in needed:
        data, targets = with_elevation(data), with_elevation(targets)
    for name in needed:
        own, known = targets[name], data[name]
        if own.dims == ("site",) and object not in (own.dtype, known.dtype):
            margin = STEP_M if name == ELEVATION else 0  # the grid tells no finer difference
            outside |= ((own < known.min() - margin) | (own > known.max() + margin)).values
    return np.asarray(outside)


def _outside_network(data: xr.Dataset, targets: xr.Dataset) -> Flags:
    names = ("x", "y") if is_projected(data) else ("lon", "lat")
    sites, places = (np.column_stack([d[name] for name in names]) for d in (data, targets))
    if names[0] == "lon":
        if band := encircled_latitudes(data):
            return np.asarray((places[:, 1] < band[0]) | (places[:, 1] > band[1]))
        places[:, 0] = near_meridian(places[:, 0], meridian(data))
    hull = shapely.convex_hull(shapely.multipoints(sites)).buffer(1e-7)
    shapely.prepare(hull)
    return np.asarray(~shapely.intersects_xy(hull, *places.T))
