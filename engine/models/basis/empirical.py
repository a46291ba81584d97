"""What each site's own record says about its weights, before any spatial model."""

import numpy as np
import xarray as xr

from engine.data.dataset import values_of
from engine.explore.autocorrelation import autocorrelation
from engine.models.basis.estimation.preparation import modelled_data
from engine.models.basis.settings import BasisSettings
from engine.models.basis.temporal import TemporalBasis
from engine.trend.site_regressions import SiteRegressions

# From here on, intervals for long-term averages are about a fifth too narrow.
_MAX_AUTOCORRELATION = 0.2


def empirical_fields(model: BasisSettings, data: xr.Dataset) -> xr.Dataset:
    """Regress each site's record on the temporal functions.

    The result holds `beta` and `standard_error` over (field, site), the temporal `functions`, and
    the `fitted` values. `value` holds the residuals, as in a data set.
    """
    scaled = modelled_data(model, data)
    functions = TemporalBasis.learn(model, scaled)
    scaled = scaled.reindex(time=data["time"], site=data["site"])
    basis = functions.at(data)
    values = np.where(np.isnan(basis).any(axis=1, keepdims=True), np.nan, values_of(scaled))
    fits = SiteRegressions.of(basis, values)
    fitted = basis @ fits.coefficients.T
    arrays = {
        "beta": (("field", "site"), fits.coefficients.T),
        "standard_error": (("field", "site"), fits.standard_errors.T),
        "functions": (("time", "field"), basis),
        "fitted": (("time", "site"), fitted),
        "value": (("time", "site"), values - fitted, scaled["value"].attrs),
    }
    return xr.Dataset(arrays, {**data.coords, "field": functions.names}, data.attrs)


def autocorrelation_notes(residuals: xr.Dataset) -> list[str]:
    """A warning, if residuals one step apart are clearly correlated, over all sites together."""
    first = autocorrelation(residuals, 1).isel(lag=slice(1, 2))
    is_finite = np.isfinite(first["acf"].values)
    pairs = first["pairs"].values[is_finite]
    pooled = float(first["acf"].values[is_finite] @ pairs / max(pairs.sum(), 1))
    if pooled < max(_MAX_AUTOCORRELATION, 3 / np.sqrt(max(pairs.sum(), 1))):
        return []
    return [
        f"The residuals stay autocorrelated ({pooled:.1f} after one step), though the model "
        "assumes they are not. The intervals of coefficients and averages are then too narrow. Let "
        "the residual field be correlated in time, or try more temporal functions."
    ]
