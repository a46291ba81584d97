"""Fitting a model to the covariates that are known at its targets."""

import numpy as np
import xarray as xr

from engine.errors import listing
from engine.geography.elevation import elevation_at, station_heights
from engine.mapping.covariates import lacks, needed_covariates
from engine.models.contract import Fit, Model
from engine.models.demands import admitted_fit

# Metres, kilometres and feet.
_UNITS_PER_METRE = np.array([1.0, 0.001, 1 / 0.3048])


def fit_for_targets(
    model: Model, data: xr.Dataset, targets: xr.Dataset, fit: Fit | None = None
) -> tuple[Fit, xr.Dataset, xr.Dataset]:
    """Fit a model so that it can predict at targets that lack some of the stations' covariates.

    If the model uses the stations' altitude and the targets have none, both take their heights
    from the bundled elevation grid, and the model is fitted to those. A slope that was estimated
    from exact heights would be wrong for the grid's smoothed ones. The notes of the predictions
    say when this was done. An automatic search that has yet to be fitted tries only the
    covariates that the targets have.

    Parameters
    ----------
    model : Model
        The model to fit.
    data : xarray.Dataset
        Values by time and site.
    targets : xarray.Dataset
        Places and times from `make_grid` or `make_targets`.
    fit : Fit, optional
        An existing fit of `model` to `data`. It is returned if it suits the targets.

    Returns
    -------
    fit : Fit
        The fitted model.
    data : xarray.Dataset
        The data that it was fitted to.
    targets : xarray.Dataset
        The targets, with any heights added. The three are the first arguments of `predict`.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("de-pm10").isel(time=slice(3))
    >>> model = engine.make_model("regression", terms=["altitude"])
    >>> grid = engine.make_grid(data, 100)
    >>> fit, data, targets = engine.fit_for_targets(model, data, grid)
    >>> "altitude" in grid, "altitude" in targets
    (False, True)
    """
    if fit is None:
        model = model.for_targets(data, targets)
    fit = fit or admitted_fit(model, data)
    with_heights, targets = with_grid_heights(fit, data, targets)
    if with_heights is not data:
        fit = admitted_fit(model, with_heights)
    return fit, with_heights, targets


def with_grid_heights(
    fit: Fit, data: xr.Dataset, targets: xr.Dataset
) -> tuple[xr.Dataset, xr.Dataset]:
    """The data and the targets with the bundled grid's heights, if the fit needs any they lack."""
    lacking = [name for name in station_heights(data) if lacks(targets, name)]
    names = [name for name in needed_covariates(fit, data) if name in lacking] if lacking else []
    if not names or "lon" not in targets.coords:
        return data, targets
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
    return data, targets.assign_attrs(warnings=warnings, has_grid_heights=1)
