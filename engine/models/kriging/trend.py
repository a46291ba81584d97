"""What lies between the data and the field that is kriged: a transform, an offset and a trend."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr
from pydantic import Field

from engine.data.dataset import covariate_names
from engine.data.points import Observations, Points
from engine.data.transforms import Transform
from engine.data.units import Units
from engine.errors import InputError, listing, unfit_observations
from engine.models.contract import Fit, InnerModel
from engine.models.scaling import Scaling, transformed_units
from engine.numerics.arrays import Floats
from engine.settings import CovariateName, CovariateNames
from engine.trend.design import Design, with_known_lags
from engine.trend.terms import Terms


class TrendSettings(Scaling):
    """The mean of the field, and the scale on which it is Gaussian."""

    covariates: CovariateNames = Field(
        default=(),
        title="Trend covariates",
        description="The mean follows these linearly. None: a constant mean.",
    )
    terms: Terms = Field(default=(), title="Further trend terms")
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
        """The values for which the terms, and those of the trend model, can look back."""
        terms_of = getattr(self.trend_model, "terms_of", None)
        return with_known_lags(data, [*self.terms, *(terms_of(data) if terms_of else ())])


@dataclass(frozen=True)
class Trend:
    """The transform with its power, and the least-squares `coefficients` of the `design`.

    `base` is the fit of the trend model, on the transformed scale.
    """

    settings: TrendSettings
    transform: Transform
    design: Design
    coefficients: Floats
    base: Fit | None = None

    @classmethod
    def learn(
        cls, settings: TrendSettings, data: xr.Dataset, observations: Observations
    ) -> "Trend":
        """Fit the transform and the trend."""
        transform, base = settings.transform_for(observations.values), None
        if settings.trend_model is not None:
            base = settings.trend_model.fit(_scaled(data, observations, transform))
        design = Design.learn(data, observations.points, [*settings.covariates, *settings.terms])
        trend = cls(settings, transform, design, np.zeros(1 + len(design.columns)), base)
        values, *terms = trend.columns(data, observations).T
        if design.columns:
            return replace(trend, coefficients=design.least_squares(np.transpose(terms), values)[0])
        level = values.mean() if settings.known_mean is None else settings.known_mean
        return replace(trend, coefficients=np.array([level]))

    @property
    def notes(self) -> tuple[str, ...]:
        """What the design and the trend model remarked on."""
        return (*self.design.notes, *(self.base.notes if self.base else ()))

    def with_data(self, data: xr.Dataset) -> "Trend":
        """The same parameters. A trend model that interpolates does so from the new data."""
        if self.base is None:
            return self
        return replace(
            self, base=self.base.with_data(_scaled(data, Observations.of(data), self.transform))
        )

    def at(self, data: xr.Dataset, points: Points) -> tuple[Floats, Floats, list[str]]:
        """The fitted mean, with the offset; the terms; and the reasons for any that are NaN."""
        terms = self.design.matrix(data, points)
        mean, problems = terms @ self.coefficients, list(self.design.problems(terms))
        if self.base is not None:
            level = self.base.trend(data, points)
            mean = mean + level
            problems += ["The trend model has no value at some targets."] * bool(
                np.isnan(level).any()
            )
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
            problems += [f"The offset {listing([name])} is missing at some targets."] * bool(
                np.isnan(mean).any() and not problems
            )
        return mean, terms, problems

    def columns(self, data: xr.Dataset, observations: Observations) -> Floats:
        """The residuals, and then the terms."""
        mean, terms, problems = self.at(data, observations.points)
        if problems:
            raise unfit_observations(problems)
        return np.column_stack([self.transform.apply(observations.values) - mean, terms])

    @property
    def estimated(self) -> slice:
        """The terms whose coefficients are found again at each target."""
        if self.settings.known_mean is not None:
            return slice(0)
        where = self.settings.trend or ("global" if self.settings.terms else "local")
        return slice(None if where == "local" else 1)

    def residuals(self, data: xr.Dataset, observations: Observations) -> xr.Dataset:
        """The data set of what the covariance has to describe, named for what it is."""
        units = transformed_units(Units.of(data), self.transform)
        is_residual = bool(self.design.columns or self.settings.offset or self.base)
        name = ("residuals of " if is_residual else "") + units.variable
        values = self.columns(data, observations)[:, 0]
        return observations.points.laid_on(data, values, long_name=name, units=units.value)


def _scaled(data: xr.Dataset, observations: Observations, transform: Transform) -> xr.Dataset:
    return observations.points.laid_on(data, transform.apply(observations.values))
