"""What a fit needs to know at its targets, and where they lie beyond what it has seen."""

import numpy as np
import shapely
import xarray as xr

from engine.arrays import Flags
from engine.data.dataset import covariate_names, values_of
from engine.data.geometry import is_projected
from engine.errors import InputError, listing
from engine.models.contract import Fit
from engine.trend.inputs import is_missing


def needed_covariates(fit: Fit, data: xr.Dataset) -> list[str]:
    """The covariates without which the fit cannot predict at a new place, found by trying."""
    if not (names := covariate_names(data)):
        return []
    row, column = np.argwhere(~np.isnan(values_of(data)))[-1]
    site = data.isel(site=[column], time=[row])
    trial = site.assign_coords(site=np.array(["\0"], object))

    def outcome(without: list[str]) -> int:
        try:
            return int(np.isfinite(fit.predict(trial.drop_vars(without)).mean).sum())
        except InputError:
            return -1

    if (bare := outcome(names)) == 1 or bare == (full := outcome([])):
        return []
    return [name for name in names if outcome([name]) < full]


def check_covariates(needed: list[str], data: xr.Dataset, targets: xr.Dataset) -> None:
    """Refuse targets that have no value at all of a covariate."""
    lacking = [n for n in needed if n not in targets or is_missing(targets[n].values).all()]
    if lacking:
        by_site = all(data[name].dims == ("site",) for name in lacking)
        column = "as a column of that name in a places file, or " * by_site
        raise InputError(
            f"The model needs {listing(lacking)} wherever it predicts, which these places lack. "
            f"Supply {'it' if len(lacking) == 1 else 'each'} {column}as a variable of that name "
            f"in a NetCDF grid that covers the places{' and times' * (not by_site)} (--covariates)."
        )


def with_remedy(problem: str) -> str:
    """A fit's reason for having no prediction, with how to supply a covariate that it lacks."""
    remedy = " Supply it for these places and times in a NetCDF grid or a table (--covariates)."
    return problem + remedy * problem.endswith("missing at some targets.")


def extrapolated(needed: list[str], data: xr.Dataset, targets: xr.Dataset) -> Flags:
    """The places outside the sites' convex hull, or outside their range of a needed covariate."""
    names = ("x", "y") if is_projected(data) else ("lon", "lat")
    sites, places = (np.column_stack([d[name] for name in names]) for d in (data, targets))
    if names[0] == "lon":
        places[:, 0] -= 360 * np.round(
            (places[:, 0] - np.ptp(sites[:, 0]) / 2 - sites[:, 0].min()) / 360
        )
    hull = shapely.convex_hull(shapely.multipoints(sites)).buffer(1e-7)
    shapely.prepare(hull)
    outside = ~shapely.intersects_xy(hull, *places.T)
    for name in needed:
        own, known = targets[name], data[name]
        if own.dims == ("site",) and object not in (own.dtype, known.dtype):
            outside |= ((own < known.min()) | (own > known.max())).values
    return np.asarray(outside)
