"""The covariates that a fit needs at its targets, and where it has to extrapolate."""

import numpy as np
import shapely
import xarray as xr

from engine.data.dataset import covariate_names, is_survey, values_of
from engine.data.space.geometry import encircled_latitudes, is_projected, near_meridian
from engine.errors import InputError, listing
from engine.geography.elevation import ELEVATION, STEP_M, with_elevation
from engine.mapping.places import central_meridian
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

    def count_predicted(without: list[str]) -> int:
        try:
            return int(np.isfinite(fit.predict(trial.drop_vars(without)).mean).sum())
        except InputError:
            return -1

    if (with_none := count_predicted(names)) == 1 or with_none == (with_all := count_predicted([])):
        return []
    return [name for name in names if count_predicted([name]) < with_all]


def uses_elevation(fit: Fit, data: xr.Dataset) -> bool:
    """Whether the fit's predictions depend on the bundled elevation, found by trying."""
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
    """One observed cell as a target, under an id that no station has."""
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
        times = "" if by_site or is_survey(data) else " and times"
        raise MissingCovariateError(
            f"The model needs {listing(lacking)} wherever it predicts, which these places lack. "
            f"Supply {'it' if len(lacking) == 1 else 'each'} {column}as a variable of that name "
            f"in a NetCDF grid that covers the places{times} (--covariates)."
        )


def with_remedy(problem: str, is_in_time: bool) -> str:
    """A fit's reason for having no prediction, with how to supply a covariate that it lacks."""
    where = "these places and times" if is_in_time else "these places"
    remedy = f" Supply it for {where} in a NetCDF grid or a table (--covariates)."
    return problem + remedy if problem.endswith("missing at some targets.") else problem


def extrapolated(needed: list[str], data: xr.Dataset, targets: xr.Dataset) -> Flags:
    """The places outside the sites' convex hull, or outside their range of a needed covariate."""
    outside = _outside_hull(data, targets)
    if ELEVATION in needed:
        data, targets = with_elevation(data), with_elevation(targets)
    for name in needed:
        at_targets, at_sites = targets[name], data[name]
        if at_targets.dims == ("site",) and object not in (at_targets.dtype, at_sites.dtype):
            margin = STEP_M if name == ELEVATION else 0  # the elevation grid's resolution
            outside |= (
                (at_targets < at_sites.min() - margin) | (at_targets > at_sites.max() + margin)
            ).values
    return np.asarray(outside)


def _outside_hull(data: xr.Dataset, targets: xr.Dataset) -> Flags:
    names = ("x", "y") if is_projected(data) else ("lon", "lat")
    sites, places = (np.column_stack([d[name] for name in names]) for d in (data, targets))
    if names[0] == "lon":
        if band := encircled_latitudes(data):
            return np.asarray((places[:, 1] < band[0]) | (places[:, 1] > band[1]))
        places[:, 0] = near_meridian(places[:, 0], central_meridian(data))
    hull = shapely.convex_hull(shapely.multipoints(sites)).buffer(1e-7)
    shapely.prepare(hull)
    return np.asarray(~shapely.intersects_xy(hull, *places.T))
