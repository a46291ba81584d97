"""The residuals of any fit."""

import numpy as np
import xarray as xr

from engine.data.dataset import values_of, with_values
from engine.errors import InputError
from engine.folds.making import make_folds
from engine.models.contract import Fit
from engine.models.glm.fit import GlmFit


def residuals(fit: Fit, data: xr.Dataset) -> xr.Dataset:
    """Observed less predicted, as a data set; deviance residuals for a GLM or GAM.

    A model that interpolates would reproduce each value, so it predicts each without that value;
    or, if it has no way to, without a tenth of the sites. Its parameters stay as they are.
    """
    if isinstance(fit, GlmFit):
        return fit.residuals(data)
    values = values_of(data)
    if not fit.interpolates:
        return with_values(
            data, values - fit.predict(data, ~np.isnan(values)).mean.values, long_name="Residual"
        )
    try:
        predicted = fit.predict_left_out(data).mean.values
    except InputError:
        predicted = np.full(values.shape, np.nan)
        for fold in make_folds(data, "site-folds"):
            predicted[:, fold.sites] = (
                fit.with_data(fold.training(data)).predict(*fold.targets(data)).mean
            )
    return with_values(data, values - predicted, long_name="Held-out residual")
