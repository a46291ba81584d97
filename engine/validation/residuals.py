"""The residuals of any fit."""

import xarray as xr

from engine.models.contract import Fit


def residuals(fit: Fit, data: xr.Dataset) -> xr.Dataset:
    """The residuals of a fit, observed − predicted, as a data set.

    A model that interpolates would reproduce each value, so its residuals are leave-one-out
    residuals. If it cannot leave single values out, it leaves out a tenth of the sites at a time.
    The parameters are not estimated again. A GLM or GAM gives deviance residuals.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    data : xarray.Dataset
        The data that it was fitted to.

    Returns
    -------
    xarray.Dataset
        The data with the residuals as `value`, ready for `sample_variogram` or `dependence_tests`.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(site=slice(20), time=slice(10))
    >>> residuals = engine.residuals(engine.make_model("nearest").fit(data), data)
    >>> round(float(data["value"].std()), 1), round(float(residuals["value"].std()), 1)
    (14.7, 7.8)
    """
    return next(iter(fit.residual_diagnostics(data).kinds.values()))
