"""Fitting a model to what its targets have, which is seldom all that the stations have."""

import numpy as np
import xarray as xr

from engine.errors import listing
from engine.geography.elevation import ELEVATION, elevation_at, station_heights
from engine.mapping.needs import lacks, needed_covariates
from engine.models.contract import Fit, Model
from engine.models.ensembles.auto import Auto, usual_covariates
from engine.trend.inputs import is_missing

# Metres, kilometres and feet.
_UNITS_PER_METRE = np.array([1.0, 0.001, 1 / 0.3048])


def restricted(search: Auto, data: xr.Dataset, targets: xr.Dataset) -> Auto:
    """The search, without the covariates that most of the targets lack."""
    wanted = list(usual_covariates(data) if search.covariates is None else search.covariates)
    kept = [
        name
        for name in wanted
        if name == ELEVATION or (name in targets and is_missing(targets[name].values).mean() < 0.5)
    ]
    return search if kept == wanted else search.replace(covariates=kept)


def fit_for_targets(
    model: Model, data: xr.Dataset, targets: xr.Dataset, fit: Fit | None = None
) -> tuple[Fit, xr.Dataset, xr.Dataset]:
    """A fit, its data and its targets, as ``predict`` takes them. `fit` spares a first fit.

    If the model uses the stations' altitude and the targets have none, both take the heights of
    the bundled grid, and the model is fitted to those. A slope that was learned from exact heights
    would be wrong for the grid's smoothed ones. The notes of the predictions say what was done.
    A search that has yet to be fitted tries only the covariates that the targets have.
    """
    if fit is None and isinstance(model, Auto) and model.covariates is None:
        model = restricted(model, data, targets)
    fit = fit or model.fit(data)
    lacking = [name for name in station_heights(data) if lacks(targets, name)]
    names = [name for name in needed_covariates(fit, data) if name in lacking] if lacking else []
    if not names or "lon" not in targets.coords:
        return fit, data, targets
    at_sites, at_targets = (elevation_at(d["lon"].values, d["lat"].values) for d in (data, targets))
    for name in names:
        misfit = np.abs(data[name].values[:, None] / _UNITS_PER_METRE - at_sites[:, None])
        unit = _UNITS_PER_METRE[np.nanmean(misfit, axis=0).argmin()]
        data = data.assign({name: ("site", unit * at_sites, data[name].attrs)})
        targets = targets.assign({name: ("site", unit * at_targets, data[name].attrs)})
    note = (
        f"The stations' own {listing(names)} is not known at these places, so the model was fitted "
        "again to the heights of the bundled 9 km grid. Its errors can be larger than those that "
        "were validated with the stations' heights."
    )
    warnings = [*targets.attrs.get("warnings", ()), note]
    return model.fit(data), data, targets.assign_attrs(warnings=warnings, has_grid_heights=1)
