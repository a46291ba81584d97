"""Estimated coefficients, and what can be said of their precision."""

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
    """`values` and their `covariance` are for the design's standardised columns.

    Tests are Student's with these degrees of `freedom`, or else Gaussian.
    """

    design: Design
    values: Floats
    covariance: Floats | None = None
    freedom: float | None = None

    def parameters(self, units: Units) -> list[Parameter]:
        """Rows for a parameter table."""
        reach = ndtri(0.975) if self.freedom is None else stdtrit(self.freedom, 0.975)
        return self.design.parameters(self.values, units, self.covariance, float(reach))

    def table(self) -> pd.DataFrame:
        """``estimate``, ``standard_error``, ``p_value`` and the variance inflation ``vif``."""
        estimate = self.design.to_own_scale @ self.values
        error = np.sqrt(np.diag(self._own_covariance))
        z = -np.abs(estimate) / np.where(error > 0, error, np.nan)
        slopes, inflation = self.correlation().to_numpy()[1:, 1:], np.full(len(estimate), np.nan)
        if np.isfinite(slopes).all():
            inflation[1:] = np.diag(np.linalg.inv(slopes))
        columns = {
            "estimate": estimate,
            "standard_error": error,
            "p_value": 2 * (ndtr(z) if self.freedom is None else stdtr(self.freedom, z)),
            "vif": inflation,
        }
        return pd.DataFrame(columns, pd.Index(self.design.labels, name="term"))

    def linear_predictor(self, targets: xr.Dataset) -> xr.Dataset:
        """The ``mean`` xᵀβ and its ``standard_error`` at each (time, site) cell of `targets`."""
        shape = targets.sizes["time"], targets.sizes["site"]
        points = self.design.memory.frame.points(targets, np.ones(shape, bool))
        x, (mean, error) = self.design.matrix(targets, points), np.full((2, *shape), np.nan)
        mean[points.row, points.site] = x @ self.values
        if self.covariance is not None:
            error[points.row, points.site] = np.sqrt(np.sum(x @ self.covariance * x, axis=1))
        arrays = {"mean": (("time", "site"), mean), "standard_error": (("time", "site"), error)}
        return xr.Dataset(arrays, targets.coords)

    def correlation(self) -> pd.DataFrame:
        """The correlations between the estimates."""
        error, labels = np.sqrt(np.diag(self._own_covariance)), self.design.labels
        error = np.where(error > 0, error, np.nan)
        return pd.DataFrame(self._own_covariance / np.outer(error, error), labels, labels)

    @property
    def _own_covariance(self) -> Floats:
        scale = self.design.to_own_scale
        return scale * np.nan if self.covariance is None else scale @ self.covariance @ scale.T
