"""What lies between the data and the field that is kriged: a transform, an offset and a trend."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr
from pydantic import Field

from engine.arrays import Floats
from engine.data.dataset import covariate_names, values_of
from engine.data.points import Observations, Points
from engine.data.transforms import Transform
from engine.errors import FitError, InputError, listing
from engine.models.contract import CovariateName, CovariateNames
from engine.settings import Settings
from engine.trend.design import Design

_NAMES = {"log": "log ", "sqrt": "√", "box-cox": "Box-Cox "}


class TrendSettings(Settings):
    """The mean of the field, and the scale on which it is Gaussian."""

    covariates: CovariateNames = Field(
        default=(),
        title="Trend covariates",
        description="The mean follows these linearly. None: a constant mean.",
    )
    trend: Literal["local", "global"] = Field(
        default="local",
        title="Trend is fitted",
        description=(
            "With each target's neighbours (external drift), or once, kriging its residuals."
        ),
        json_schema_extra={"labels": {"local": "At each target", "global": "Once, to all values"}},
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
    transform: Literal["none", "log", "sqrt", "box-cox"] = Field(
        default="none",
        title="Transform",
        description="Krige on this scale. Predictions are on the data's own.",
        json_schema_extra={
            "labels": {"log": "Logarithm", "sqrt": "Square root", "box-cox": "Box-Cox"}
        },
    )
    shift: float = Field(default=0.0, title="Shift", description="Added before the transform.")
    box_cox_power: float | None = Field(
        default=None,
        ge=0,
        le=3,
        title="Box-Cox power",
        description="Automatic: the likeliest, if above 0.",
    )


@dataclass(frozen=True)
class Trend:
    """The transform with its power, and the least-squares `coefficients` of the `design`."""

    settings: TrendSettings
    transform: Transform
    design: Design
    coefficients: Floats

    @classmethod
    def learn(
        cls, settings: TrendSettings, data: xr.Dataset, observations: Observations
    ) -> "Trend":
        """Fit the transform and the trend."""
        power = settings.box_cox_power if settings.transform == "box-cox" else None
        shift = settings.shift * (settings.transform != "none")
        transform = Transform(kind=settings.transform, shift=shift, power=power).fit(
            observations.values
        )
        if transform.power is not None:  # below 0, predictions would have no mean
            transform = transform.replace(power=max(transform.power, 0.0))
            scaled = transform.apply(observations.values)
            if np.ptp(observations.values) and np.ptp(scaled) < 1e-12 * np.abs(scaled).max():
                raise FitError(
                    "The values are so small that their Box-Cox transform is lost in rounding. "
                    "Give them in a smaller unit, or lower the power."
                )
        design = Design.learn(data, observations.points, settings.covariates)
        trend = cls(settings, transform, design, np.zeros(1 + len(design.columns)))
        values, *terms = trend.columns(data, observations).T
        if design.columns:
            return replace(trend, coefficients=design.least_squares(np.transpose(terms), values)[0])
        level = values.mean() if settings.known_mean is None else settings.known_mean
        return replace(trend, coefficients=np.array([level]))

    def at(self, data: xr.Dataset, points: Points) -> tuple[Floats, Floats, list[str]]:
        """The fitted mean, with the offset; the terms; and the reasons for any that are NaN."""
        terms = self.design.matrix(data, points)
        mean, problems = terms @ self.coefficients, list(self.design.problems(terms))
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
            raise FitError(" ".join(problems).replace("some targets", "some observations"))
        return np.column_stack([self.transform.apply(observations.values) - mean, terms])

    @property
    def estimated(self) -> slice:
        """The terms whose coefficients are found again at each target."""
        if self.settings.known_mean is not None:
            return slice(0)
        return slice(None if self.settings.trend == "local" else 1)

    def residuals(self, data: xr.Dataset, observations: Observations) -> xr.Dataset:
        """The data set of what the covariance has to describe, named for what it is."""
        values, points = values_of(data).copy(), observations.points
        values[points.row, points.site] = self.columns(data, observations)[:, 0]
        name, unit = (data.variables["value"].attrs.get(key, "") for key in ("long_name", "units"))
        if prefix := _NAMES.get(self.transform.kind):
            name, unit = prefix + name, (prefix + unit) * bool(unit)
        attrs = {
            "long_name": "residuals of " * bool(self.design.columns or self.settings.offset) + name,
            "units": unit or f"{name} units",
        }
        return data.assign(value=(("time", "site"), values, attrs))
