"""Space-time covariance families, as in Gräler, Pebesma and Heuvelink (2016), section 2.

Throughout, h is a distance in km and u a time lag in steps.
"""

from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from engine.arrays import Floats
from engine.covariance.shapes import Component
from engine.data.units import Parameter, Units
from engine.settings import Settings


class Covariance(Settings):
    """A stationary covariance that never rises with distance or with time lag."""

    family: ClassVar[str]

    @abstractmethod
    def _evaluate(self, h: Floats, u: Floats) -> Floats: ...

    @abstractmethod
    def parameters(self, units: Units) -> list[Parameter]:
        """The parameter table."""

    def __call__(self, distance: ArrayLike, lag: ArrayLike) -> Floats:
        """The covariance at distances and lags that broadcast against each other."""
        return self._evaluate(np.asarray(distance, float), np.abs(np.asarray(lag, float)))

    @property
    def variance(self) -> float:
        """C(0, 0): the total sill."""
        return float(self(0, 0))

    def variogram(self, distance: ArrayLike, lag: ArrayLike) -> Floats:
        """γ(h, u) = C(0, 0) - C(h, u)."""
        return self.variance - self(distance, lag)


class Spatial(Covariance):
    """C(h, u) = space(h) · [u = 0]: each time is an independent copy of one spatial field."""

    family = "spatial"
    space: Component

    def _evaluate(self, h: Floats, u: Floats) -> Floats:
        return self.space(h) * (u == 0)

    def parameters(self, units: Units) -> list[Parameter]:
        return self.space.parameters("space", units.variance, "km")


class Separable(Covariance):
    """C(h, u) = sill · space(h) · time(u), each component having sill + nugget = 1."""

    family = "separable"
    space: Component
    time: Component
    sill: float = Field(gt=0)

    @model_validator(mode="after")
    def _components_are_correlations(self) -> Self:
        if any(abs(part.sill + part.nugget - 1) > 1e-9 for part in (self.space, self.time)):
            raise ValueError("In a separable model, each component's sill and nugget add up to 1")
        return self

    def _evaluate(self, h: Floats, u: Floats) -> Floats:
        return self.sill * self.space(h) * self.time(u)

    def parameters(self, units: Units) -> list[Parameter]:
        return [
            Parameter("sill", "Total sill", self.sill, units.variance),
            *_space_and_time(self.space, self.time, "share of the sill", units),
        ]


class ProductSum(Covariance):
    """C(h, u) = k · space(h) · time(u) + space(h) + time(u)."""

    family = "product-sum"
    space: Component
    time: Component
    k: float = Field(gt=0)

    def _evaluate(self, h: Floats, u: Floats) -> Floats:
        space, time = self.space(h), self.time(u)
        return self.k * space * time + space + time

    def parameters(self, units: Units) -> list[Parameter]:
        return [
            *_space_and_time(self.space, self.time, units.variance, units),
            Parameter("k", "Weight of the product, k", self.k, f"per {units.variance}"),
        ]


class Metric(Covariance):
    """C(h, u) = joint(√(h² + (anisotropy · u)²)), with the anisotropy in km per step."""

    family = "metric"
    joint: Component
    anisotropy: float = Field(gt=0)

    def _evaluate(self, h: Floats, u: Floats) -> Floats:
        return self.joint(np.sqrt(h**2 + (self.anisotropy * u) ** 2))

    def parameters(self, units: Units) -> list[Parameter]:
        return [
            *self.joint.parameters("joint", units.variance, "km"),
            Parameter("anisotropy", "Space-time anisotropy", self.anisotropy, units.speed),
        ]


class SumMetric(Metric):
    """C(h, u) = space(h) + time(u) + joint(√(h² + (anisotropy · u)²))."""

    family = "sum-metric"
    space: Component
    time: Component

    def _evaluate(self, h: Floats, u: Floats) -> Floats:
        return self.space(h) + self.time(u) + super()._evaluate(h, u)

    def parameters(self, units: Units) -> list[Parameter]:
        marginal = _space_and_time(self.space, self.time, units.variance, units)
        return [*marginal, *super().parameters(units)]


class SimpleSumMetric(SumMetric):
    """The sum-metric model with one nugget, which is held by the joint component."""

    family = "simple-sum-metric"

    @model_validator(mode="after")
    def _has_one_nugget(self) -> Self:
        if self.space.nugget or self.time.nugget:
            raise ValueError("In a simple sum-metric model, only the joint component has a nugget")
        return self

    def parameters(self, units: Units) -> list[Parameter]:
        absent = ("space.nugget", "time.nugget")
        return [row for row in super().parameters(units) if row.name not in absent]


def _space_and_time(
    space: Component, time: Component, sill_unit: str, units: Units
) -> list[Parameter]:
    return [
        *space.parameters("space", sill_unit, "km"),
        *time.parameters("time", sill_unit, units.step.plural),
    ]
