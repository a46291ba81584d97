"""The mean of a kriging model: a transform, an offset and a trend."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr
from pydantic import Field

from engine.data.dataset import covariate_names
from engine.data.measurement_errors import ERROR_COLUMN
from engine.data.points import Observations, Points
from engine.data.transforms import Transform
from engine.data.units import Units
from engine.errors import InputError, listing, unfit_observations
from engine.models.contract import Fit
from engine.models.cross_fitting import CrossFittedTrend
from engine.models.registry import InnerModel
from engine.models.scaling import TransformSettings, transformed_units
from engine.numerics.arrays import Floats
from engine.settings import CovariateName, CovariateNames
from engine.trend.design import Design, with_known_lags
from engine.trend.terms import Terms


class TrendSettings(TransformSettings):
    """The settings for the mean of the field, and for the scale on which it is Gaussian."""

    covariates: CovariateNames = Field(
        default=(),
        title="Trend covariates",
        description="The mean follows these linearly. None: a constant mean.",
    )
    terms: Terms = Field(
        default=(),
        title="Further trend terms",
        description="Curves, cycles and categories for the mean to follow.",
    )
    trend: Literal["local", "global"] | None = Field(
        default=None,
        title="Trend is fitted",
        description=(
            "With each target's neighbours (external drift), or once, kriging its residuals. "
            "Automatic: once if there are further terms."
        ),
        json_schema_extra={"labels": {"local": "At each target", "global": "Once, to all values"}},
    )
    trend_model: InnerModel | None = Field(
        default=None,
        title="Krige the residuals of",
        description="Another model, which is fitted first and whose predictions are added back.",
    )
    offset: CovariateName | None = Field(
        default=None,
        title="Krige the difference from",
        description="A model's output in the values' units, which is subtracted and added back.",
    )
    known_mean: float | None = Field(
        default=None,
        title="Known mean",
        description="A mean taken as given (simple kriging). Automatic: estimated at each target.",
    )

    def with_known_lags(self, data: xr.Dataset) -> tuple[xr.Dataset, tuple[str, ...]]:
        """Drop the values at which a lagged term, here or in the trend model, is not known."""
        terms_of = getattr(self.trend_model, "terms_of", None)
        return with_known_lags(data, [*self.terms, *(terms_of(data) if terms_of else ())])


@dataclass(frozen=True)
class Trend:
    """The fitted mean of a kriging model.

    Attributes
    ----------
    settings : TrendSettings
        The model's settings.
    transform : Transform
        The transform, with its power.
    design : Design
        The trend's terms.
    coefficients : ndarray
        Their least-squares coefficients.
    base : Fit or None
        The fit of the trend model, on the transformed scale.
    cross_fitted : CrossFittedTrend or None
        For a trend model that interpolates, the fits that give held-out residuals.
    """

    settings: TrendSettings
    transform: Transform
    design: Design
    coefficients: Floats
    base: Fit | None = None
    cross_fitted: CrossFittedTrend | None = None

    @classmethod
    def learn(
        cls, settings: TrendSettings, data: xr.Dataset, observations: Observations
    ) -> "Trend":
        """Fit the transform and the trend."""
        transform = settings.transform_for(observations.values)
        base = cross_fitted = None
        if settings.trend_model is not None:
            transformed = _transformed_data(data, observations, transform)
            base = settings.trend_model.fit(transformed)
            cross_fitted = CrossFittedTrend.if_needed(settings.trend_model, base, transformed)
        design = Design.learn(data, observations.points, [*settings.covariates, *settings.terms])
        trend = cls(
            settings, transform, design, np.zeros(1 + len(design.columns)), base, cross_fitted
        )
        values, *terms = trend.columns(data, observations).T
        if design.columns:
            return replace(trend, coefficients=design.least_squares(np.transpose(terms), values)[0])
        constant = values.mean() if settings.known_mean is None else settings.known_mean
        return replace(trend, coefficients=np.array([constant]))

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes of the design and of the trend model."""
        return (*self.design.notes, *(self.base.notes if self.base else ()))

    def with_data(self, data: xr.Dataset) -> "Trend":
        """The same parameters, with any trend model conditioned on the new data."""
        if self.base is None:
            return self
        transformed = _transformed_data(data, Observations.of(data), self.transform)
        if self.cross_fitted is None:
            return replace(self, base=self.base.with_data(transformed))
        cross_fitted = self.cross_fitted.with_data(transformed)
        return replace(self, base=cross_fitted.base, cross_fitted=cross_fitted)

    def at(self, data: xr.Dataset, points: Points) -> tuple[Floats, Floats, list[str]]:
        """The fitted mean, with the offset; the terms; and the reasons for any that are NaN."""
        terms = self.design.matrix(data, points)
        mean = terms @ self.coefficients
        problems = list(self.design.problems(terms))
        if self.base is not None:
            base_mean = (self.cross_fitted or self.base).trend(data, points)
            mean = mean + base_mean
            if np.isnan(base_mean).any():
                problems.append("The trend model has no value at some targets.")
        if (name := self.settings.offset) is not None:
            if name not in covariate_names(data) or data[name].dtype.kind not in "fiu":
                raise InputError(
                    f"The numeric covariate {listing([name])} is needed, as the offset."
                )
            offset = points.pick(data.variables[name]).astype(float)
            try:
                mean = mean + self.transform.apply(np.where(np.isinf(offset), np.nan, offset))
            except InputError as error:
                raise InputError(
                    f"The offset {listing([name])} is transformed like the values. {error}"
                ) from None
            if np.isnan(mean).any() and not problems:
                problems.append(f"The offset {listing([name])} is missing at some targets.")
        return mean, terms, problems

    def columns(self, data: xr.Dataset, observations: Observations) -> Floats:
        """For each observation, its residual and then its terms."""
        mean, terms, problems = self.at(data, observations.points)
        if problems:
            raise unfit_observations(problems)
        return np.column_stack([self.transform.apply(observations.values) - mean, terms])

    @property
    def estimated(self) -> slice:
        """The terms whose coefficients are estimated again in each target's kriging system."""
        if self.settings.known_mean is not None:
            return slice(0)
        where = self.settings.trend or ("global" if self.settings.terms else "local")
        return slice(None if where == "local" else 1)

    def residuals(self, data: xr.Dataset, observations: Observations) -> xr.Dataset:
        """The residuals that the covariance describes, as a data set with a name and a unit."""
        units = transformed_units(Units.of(data), self.transform)
        is_residual = bool(self.design.columns or self.settings.offset or self.base)
        name = ("residuals of " if is_residual else "") + units.variable
        values = self.columns(data, observations)[:, 0]
        return observations.points.laid_on(data, values, long_name=name, units=units.value)


def _transformed_data(
    data: xr.Dataset, observations: Observations, transform: Transform
) -> xr.Dataset:
    transformed = observations.points.laid_on(data, transform.apply(observations.values))
    if transform.kind != "none":  # known errors are on the data's own scale
        transformed.attrs = {k: v for k, v in data.attrs.items() if k != ERROR_COLUMN}
    return transformed
