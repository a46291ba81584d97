"""A fitted linear trend."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.points import Points
from engine.data.transforms import Transform
from engine.errors import InputError
from engine.models.contract import Fit
from engine.models.distributions import Distribution, Student, back_transformed
from engine.models.prediction import Outcome
from engine.numerics.arrays import Floats
from engine.trend.coefficients import Coefficients
from engine.trend.shrinkage import RegularisationPath

FULL_LEVERAGE = (
    "Some values are the only ones to determine a coefficient, so no others can predict them."
)


@dataclass(frozen=True, kw_only=True)
class RegressionFit(Fit):
    """A fitted linear trend, as the presets `mean` and `regression` return it.

    It has the attributes and methods of `Fit`, and those below.

    Attributes
    ----------
    coefficients : Coefficients
        The estimates β, with their design and covariance matrix.
    error_variance : float
        The error variance σ², on the transformed scale. For ridge and lasso it is the MSE in inner
        cross-validation.
    transform : Transform
        The transform of the values.
    ordinary : Coefficients or None
        After generalised least squares (GLS), the ordinary estimates (OLS) for comparison.
    steps : pandas.DataFrame or None
        The steps of a selection of terms.
    path : RegularisationPath or None
        The coefficients and errors of ridge or lasso, for each penalty.

    Notes
    -----
    At a target with the terms x,

        mean = xᵀβ,    variance = σ² + xᵀ Cov(β) x

    The distribution is Student's t. With a transform or a penalty it is Gaussian on the modelled
    scale.

    References
    ----------
    Wikle, Zammit-Mangion and Cressie (2019), chapter 3.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(time=slice(30), site=slice(20))
    >>> fit = engine.make_model("regression", coordinates=False).fit(data)
    >>> fit.coefficient_table()["estimate"].round(2).to_dict()
    {'Intercept': 59.69, 'time': -0.37}
    """

    interpolates = False

    coefficients: Coefficients
    error_variance: float
    transform: Transform
    ordinary: Coefficients | None = None
    steps: pd.DataFrame | None = None
    path: RegularisationPath | None = None

    def coefficient_table(self) -> pd.DataFrame:
        """Tabulate the coefficients.

        Returns
        -------
        pandas.DataFrame
            By term, the `estimate`, `standard_error`, `p_value` and variance inflation factor
            `vif`. After GLS it also has those of OLS, as `ols_estimate` and so on.
        """
        table = self.coefficients.table()
        return (
            table if self.ordinary is None else table.join(self.ordinary.table().add_prefix("ols_"))
        )

    def coefficient_correlation(self) -> pd.DataFrame:
        """The correlations between the estimates."""
        return self.coefficients.correlation()

    def linear_predictor(self, targets: xr.Dataset) -> xr.Dataset:
        """Evaluate the trend xᵀβ, before any transform is undone.

        Parameters
        ----------
        targets : xarray.Dataset
            The places and times, from `make_targets` or as part of a data set.

        Returns
        -------
        xarray.Dataset
            The `mean` and its `standard_error`, over (time, site).
        """
        return self.coefficients.linear_predictor(targets)

    def _predict(self, targets: xr.Dataset, points: Points) -> Outcome:
        mean, estimation_variance, problems = self._moments(targets, points)
        return self._distribution(mean, self.error_variance + estimation_variance, 0), problems

    def _predict_left_out(self, targets: xr.Dataset, points: Points, values: Floats) -> Outcome:
        """A leave-one-out residual is the fitted residual over 1 − h, for the leverage h."""
        if self.ordinary is not None or self.path is not None:
            raise InputError("Only ordinary least squares can leave single values out.")
        mean, estimation_variance, problems = self._moments(targets, points)
        one_minus_leverage = 1 - estimation_variance / (self.error_variance or np.inf)
        scaled = self.transform.apply(values)
        if np.any(one_minus_leverage < 1e-9):
            problems += (FULL_LEVERAGE,)
        one_minus_leverage = np.where(one_minus_leverage < 1e-9, np.nan, one_minus_leverage)
        freedom = self.coefficients.freedom or 2
        squares = np.maximum(
            freedom * self.error_variance - (scaled - mean) ** 2 / one_minus_leverage, 0
        )
        variance = squares / max(freedom - 1, 1) / one_minus_leverage
        return self._distribution(
            scaled - (scaled - mean) / one_minus_leverage, variance, 1
        ), problems

    def _moments(
        self, targets: xr.Dataset, points: Points
    ) -> tuple[Floats, Floats, tuple[str, ...]]:
        design = self.coefficients.design
        covariance = self.coefficients.covariance
        x = design.matrix(targets, points)
        mean = x @ self.coefficients.values
        estimation_variance = 0 * mean if covariance is None else np.sum(x @ covariance * x, axis=1)
        return mean, estimation_variance, design.problems(x)

    def _distribution(self, mean: Floats, variance: Floats, lost_freedom: int) -> Distribution:
        if self.transform.kind != "none" or self.coefficients.freedom is None:
            return back_transformed(mean, variance, self.transform)
        return Student(
            mean, variance, np.full(len(mean), max(self.coefficients.freedom - lost_freedom, 2.0))
        )
