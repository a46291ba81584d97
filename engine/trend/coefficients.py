"""The estimated coefficients of a trend, with their standard errors and tests."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from engine.data.units import Parameter, Units
from engine.numerics.arrays import Floats
from engine.trend.design import Design


@dataclass(frozen=True)
class Coefficients:
    """The estimated coefficients β of a design, with their covariance matrix.

    Attributes
    ----------
    design : Design
        The design that the coefficients belong to.
    values : ndarray
        The estimates, for the intercept and the design's standardised columns.
    covariance : ndarray or None
        Their covariance matrix, if it is known.
    freedom : float or None
        The degrees of freedom of Student's t for tests and intervals. With None they are Gaussian.
    """

    design: Design
    values: Floats
    covariance: Floats | None = None
    freedom: float | None = None

    def parameters(self, units: Units) -> list[Parameter]:
        """Rows for a parameter table."""
        quantile = ndtri(0.975) if self.freedom is None else stdtrit(self.freedom, 0.975)
        return self.design.parameters(self.values, units, self.covariance, float(quantile))

    def table(self) -> pd.DataFrame:
        """Each column's `estimate`, `standard_error`, `p_value` and variance inflation `vif`."""
        estimate = self.design.to_own_scale @ self.values
        error = np.sqrt(np.diag(self._unscaled_covariance))
        z = -np.abs(estimate) / np.where(error > 0, error, np.nan)
        correlations = self.correlation().to_numpy()[1:, 1:]
        vif = np.full(len(estimate), np.nan)
        if np.isfinite(correlations).all():
            vif[1:] = np.diag(np.linalg.inv(correlations))
        columns = {
            "estimate": estimate,
            "standard_error": error,
            "p_value": 2 * (ndtr(z) if self.freedom is None else stdtr(self.freedom, z)),
            "vif": vif,
        }
        return pd.DataFrame(columns, pd.Index(self.design.labels, name="term"))

    def linear_predictor(self, targets: xr.Dataset) -> xr.Dataset:
        """The `mean` xᵀβ and its `standard_error` at each (time, site) cell of `targets`."""
        shape = targets.sizes["time"], targets.sizes["site"]
        points = self.design.memory.frame.points(targets, np.ones(shape, bool))
        x = self.design.matrix(targets, points)
        mean, error = np.full((2, *shape), np.nan)
        mean[points.row, points.site] = x @ self.values
        if self.covariance is not None:
            error[points.row, points.site] = np.sqrt(np.sum(x @ self.covariance * x, axis=1))
        arrays = {"mean": (("time", "site"), mean), "standard_error": (("time", "site"), error)}
        return xr.Dataset(arrays, targets.coords)

    def correlation(self) -> pd.DataFrame:
        """The correlations between the estimates."""
        error = np.sqrt(np.diag(self._unscaled_covariance))
        labels = self.design.labels
        error = np.where(error > 0, error, np.nan)
        return pd.DataFrame(self._unscaled_covariance / np.outer(error, error), labels, labels)

    @property
    def _unscaled_covariance(self) -> Floats:
        scale = self.design.to_own_scale
        return scale * np.nan if self.covariance is None else scale @ self.covariance @ scale.T
