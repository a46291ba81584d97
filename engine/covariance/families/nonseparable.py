"""The non-separable classes of Gneiting, Porcu and Iaco-Cesare, as CompRandFld writes them.

Each has C = sill · ρ + nugget · [h = 0, u = 0], where ρ is a function of

    a = (h / space_scale)^space_power        b = (u / time_scale)^time_power
"""

from abc import abstractmethod

import numpy as np
from pydantic import Field

from engine.covariance.families.classical import Covariance
from engine.data.units import Parameter, Units
from engine.errors import InputError
from engine.numerics.arrays import Floats

_LABELS = {
    "sill": "Partial sill",
    "nugget": "Nugget",
    "space_scale": "Scale in space",
    "time_scale": "Scale in time",
    "space_power": "Power in space",
    "time_power": "Power in time",
    "interaction": "Space-time interaction",
    "decay": "Power of the decay",
}


class PowerClass(Covariance):
    """What the three classes share."""

    sill: float = Field(ge=0)
    nugget: float = Field(default=0.0, ge=0)
    space_scale: float = Field(gt=0)
    time_scale: float = Field(gt=0)
    space_power: float = Field(default=1.0, gt=0, le=2)
    time_power: float = Field(default=1.0, gt=0, le=2)

    @abstractmethod
    def _correlation(self, a: Floats, b: Floats) -> Floats: ...

    def _evaluate(self, h: Floats, u: Floats, moved: Floats) -> Floats:
        a, b = (
            (moved / self.space_scale) ** self.space_power,
            (u / self.time_scale) ** self.time_power,
        )
        return self.sill * self._correlation(a, b) + self.nugget * ((h == 0) & (u == 0))

    def _parameters(self, units: Units) -> list[Parameter]:
        unit = {
            "sill": units.variance,
            "nugget": units.variance,
            "space_scale": "km",
            "time_scale": units.step.plural,
        }
        return [
            Parameter(name, _LABELS[name], value, unit.get(name, ""))
            for name, value in self
            if name in _LABELS
        ]


class Gneiting(PowerClass):
    """ρ = exp(-a / (1 + b)^(interaction · space_power / 2)) / (1 + b); 0 makes it separable."""

    family = "gneiting"
    interaction: float = Field(default=0.5, ge=0, le=1)

    def _correlation(self, a: Floats, b: Floats) -> Floats:
        return np.asarray(
            np.exp(-a / (1 + b) ** (self.interaction * self.space_power / 2)) / (1 + b)
        )

    def check_valid(self, dimensions: int) -> None:
        if self.interaction > 2 / dimensions:
            raise InputError(
                f"In {dimensions} dimensions (the globe has 3, and altitude adds one), "
                "the Gneiting "
                f"model is valid only up to an interaction of {2 / dimensions:.3g}."
            )


class Porcu(PowerClass):
    """ρ = ((1 + a)^s / 2 + (1 + b)^s / 2)^(-1/s), with s the interaction; separable as s → 0."""

    family = "porcu"
    interaction: float = Field(default=0.5, ge=0, le=1)

    def _correlation(self, a: Floats, b: Floats) -> Floats:
        s = self.interaction or 1e-30
        excess = (np.expm1(s * np.log1p(a)) + np.expm1(s * np.log1p(b))) / 2
        return np.asarray(np.exp(-np.log1p(excess) / s))


class IacoCesare(PowerClass):
    """ρ = (1 + a + b)^-decay."""

    family = "iaco-cesare"
    decay: float = Field(default=2.0, gt=0)

    def _correlation(self, a: Floats, b: Floats) -> Floats:
        return np.asarray((1 + a + b) ** -self.decay)
