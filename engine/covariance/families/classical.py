"""Space-time covariance families, as in Gräler, Pebesma and Heuvelink (2016), section 2.

Throughout, h is a distance in km and u a time lag in steps. In a field that drifts, `moved` is the
distance from where the earlier point has been carried to. It replaces h in the terms that change
over time; lasting differences between sites, and nuggets, stay in place.
"""

from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from engine.covariance.families.geometry import Geometry
from engine.covariance.families.shapes import Component, check_shape
from engine.data.units import Parameter, Units
from engine.numerics.arrays import Floats
from engine.settings import Settings


class Covariance(Settings):
    """A stationary covariance. With a `geometry`, distances are those after its warp."""

    family: ClassVar[str]
    geometry: Geometry | None = None

    @abstractmethod
    def _evaluate(self, h: Floats, u: Floats, moved: Floats) -> Floats: ...

    @abstractmethod
    def _parameters(self, units: Units) -> list[Parameter]: ...

    def parameters(self, units: Units) -> list[Parameter]:
        """The parameter table."""
        return self._parameters(units) + (self.geometry.parameters(units) if self.geometry else [])

    def __call__(
        self, distance: ArrayLike, lag: ArrayLike, downstream: Floats | None = None
    ) -> Floats:
        """The covariance at distances and lags that broadcast against each other.

        Drift counts only if `downstream` is given: the displacement's inner product with the
        velocity, with the displacement and the lag taken in the same sense.
        """
        h, u = np.asarray(distance, float), np.asarray(lag, float)
        if downstream is None or self.geometry is None:
            return self._evaluate(h, np.abs(u), h)
        squared = h**2 - 2 * u * downstream + u**2 * np.sum(self.geometry.velocity**2)
        drifting = self._evaluate(h, np.abs(u), np.sqrt(np.maximum(squared, 0)))
        if (share := self.geometry.drifting_share) is None:
            return drifting
        return share * drifting + (1 - share) * self._evaluate(h, np.abs(u), h)

    def similarity(self, distance: Floats, lag: Floats) -> Floats:
        """What neighbours are ranked by: the covariance, for a pair in line with any drift."""
        speed = np.linalg.norm(self.geometry.velocity) if self.geometry else 0
        return self._evaluate(
            distance, lag, np.maximum(distance - speed * lag, 0) if speed else distance
        )

    def check_valid(self, dimensions: int) -> None:
        """Refuse what is no covariance in a space of so many dimensions."""
        for name, part in self:
            for structure in (part, *part.nested) if isinstance(part, Component) else ():
                check_shape(structure.shape, name, dimensions)

    @property
    def noise(self) -> float:
        """The variance that a value shares with no other, however close in space or time."""
        own, near, soon, both = self([0, 1e-300, 0, 1e-300], [0, 0, 1e-300, 1e-300])
        return max(float(own - near - soon + both), 0.0)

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

    def _evaluate(self, h: Floats, u: Floats, moved: Floats) -> Floats:
        return self.space(h) * (u == 0)

    def similarity(self, distance: Floats, lag: Floats) -> Floats:
        return np.where(lag == 0, self.space(distance), -np.inf)

    def _parameters(self, units: Units) -> list[Parameter]:
        return self.space.parameters("space", units.variance, "km")


class Separable(Covariance):
    """C(h, u) = sill · space(h) · time(u), each component having sill + nugget = 1."""

    family = "separable"
    space: Component
    time: Component
    sill: float = Field(gt=0)

    @model_validator(mode="after")
    def _components_are_correlations(self) -> Self:
        if any(abs(part.total - 1) > 1e-9 for part in (self.space, self.time)):
            raise ValueError("In a separable model, each component's sill and nugget add up to 1")
        return self

    def _evaluate(self, h: Floats, u: Floats, moved: Floats) -> Floats:
        return self.sill * self.space(h, moved) * self.time(u)

    def _parameters(self, units: Units) -> list[Parameter]:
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

    def _evaluate(self, h: Floats, u: Floats, moved: Floats) -> Floats:
        space, time = self.space(h), self.time(u)
        return self.k * (space if moved is h else self.space(h, moved)) * time + space + time

    def _parameters(self, units: Units) -> list[Parameter]:
        return [
            *_space_and_time(self.space, self.time, units.variance, units),
            Parameter("k", "Weight of the product, k", self.k, f"per {units.variance}"),
        ]


class Metric(Covariance):
    """C(h, u) = joint(√(h² + (anisotropy · u)²)), with the anisotropy in km per step."""

    family = "metric"
    joint: Component
    anisotropy: float = Field(gt=0)

    def _evaluate(self, h: Floats, u: Floats, moved: Floats) -> Floats:
        return self.joint(h + u, np.sqrt(moved**2 + (self.anisotropy * u) ** 2))

    def _parameters(self, units: Units) -> list[Parameter]:
        return [
            *self.joint.parameters("joint", units.variance, "km"),
            Parameter("anisotropy", "Space-time anisotropy", self.anisotropy, units.speed),
        ]


class SumMetric(Metric):
    """C(h, u) = space(h) + time(u) + joint(√(h² + (anisotropy · u)²))."""

    family = "sum-metric"
    space: Component
    time: Component

    def _evaluate(self, h: Floats, u: Floats, moved: Floats) -> Floats:
        return self.space(h) + self.time(u) + super()._evaluate(h, u, moved)

    def _parameters(self, units: Units) -> list[Parameter]:
        marginal = _space_and_time(self.space, self.time, units.variance, units)
        return [*marginal, *super()._parameters(units)]


class SimpleSumMetric(SumMetric):
    """The sum-metric model with one nugget, which is held by the joint component."""

    family = "simple-sum-metric"

    @model_validator(mode="after")
    def _has_one_nugget(self) -> Self:
        if self.space.nugget or self.time.nugget:
            raise ValueError("In a simple sum-metric model, only the joint component has a nugget")
        return self

    def _parameters(self, units: Units) -> list[Parameter]:
        absent = ("space.nugget", "time.nugget")
        return [row for row in super()._parameters(units) if row.name not in absent]


def _space_and_time(
    space: Component, time: Component, sill_unit: str, units: Units
) -> list[Parameter]:
    return [
        *space.parameters("space", sill_unit, "km"),
        *time.parameters("time", sill_unit, units.step.plural),
    ]
