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
    """The base of the three classes: a correlation ρ(a, b) with a sill and a nugget."""

    sill: float = Field(ge=0)
    nugget: float = Field(default=0.0, ge=0)
    space_scale: float = Field(gt=0)
    time_scale: float = Field(gt=0)
    space_power: float = Field(default=1.0, gt=0, le=2)
    time_power: float = Field(default=1.0, gt=0, le=2)

    @abstractmethod
    def _correlation(self, a: Floats, b: Floats) -> Floats:
        """ρ, from the scaled powers a of the distance and b of the lag."""

    def _evaluate(self, h: Floats, u: Floats, moved: Floats) -> Floats:
        a = (moved / self.space_scale) ** self.space_power
        b = (u / self.time_scale) ** self.time_power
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
    """The non-separable Gneiting covariance, whose spatial range grows with the time lag.

        C(h, u) = σ² / (1 + b) · exp(−a / (1 + b)^(η αₛ / 2))

        a = (h / φₛ)^αₛ        b = (u / φₜ)^αₜ

    Here h is the distance in km and u the time lag in steps. The nugget τ² is added at h = u = 0.
    The spatial scale at lag u is φₛ (1 + b)^(η / 2).

    Parameters
    ----------
    sill : float
        The partial sill σ² ≥ 0, in the square of the values' unit.
    nugget : float, default 0
        The nugget τ² ≥ 0, in the same unit.
    space_scale : float
        The spatial scale φₛ > 0, in km.
    time_scale : float
        The temporal scale φₜ > 0, in steps.
    space_power : float, default 1
        The exponent αₛ, above 0 and at most 2. A larger one makes the field smoother in space.
    time_power : float, default 1
        The exponent αₜ, which does the same in time.
    interaction : float, default 0.5
        The space-time interaction η, from 0 (separable) to 1. In d spatial dimensions it must not
        exceed 2 / d, which is 2 / 3 on the globe.
    geometry : Geometry, optional
        Geometric anisotropy, drift and altitude. By default the field is isotropic and at rest.

    References
    ----------
    The parametrisation is that of the R package CompRandFld, which is described in:

    Allard, D. and others (2017). Analyzing spatio-temporal data with R: everything you always
    wanted to know - but were afraid to ask. Journal de la Société Française de Statistique 158(3),
    124-158, equation 6.

    Examples
    --------
    The interaction raises the covariance of values that are apart in both space and time:

    >>> import engine
    >>> separable = engine.Gneiting(sill=4, space_scale=100, time_scale=1, interaction=0)
    >>> separable([100, 0, 100], [0, 3, 3]).round(2).tolist()
    [1.47, 1.0, 0.37]
    >>> separable.replace(interaction=1)([100, 0, 100], [0, 3, 3]).round(2).tolist()
    [1.47, 1.0, 0.61]
    """

    family = "gneiting"
    interaction: float = Field(default=0.5, ge=0, le=1)

    def _correlation(self, a: Floats, b: Floats) -> Floats:
        return np.asarray(
            np.exp(-a / (1 + b) ** (self.interaction * self.space_power / 2)) / (1 + b)
        )

    def check_valid(self, dimensions: int) -> None:
        if self.interaction > 2 / dimensions:
            raise InputError(
                f"In {dimensions} dimensions (the globe has 3, and altitude adds one), the "
                f"Gneiting model is valid only up to an interaction of {2 / dimensions:.3g}."
            )


class Porcu(PowerClass):
    """The non-separable Porcu covariance: the inverse of a power mean of space and time.

        C(h, u) = σ² · ((1 + a)^η / 2 + (1 + b)^η / 2)^(−1 / η)

        a = (h / φₛ)^αₛ        b = (u / φₜ)^αₜ

    Here h is the distance in km and u the time lag in steps. The nugget τ² is added at h = u = 0.
    As η tends to 0, C tends to the separable σ² / √((1 + a)(1 + b)).

    Parameters
    ----------
    sill : float
        The partial sill σ² ≥ 0, in the square of the values' unit.
    nugget : float, default 0
        The nugget τ² ≥ 0, in the same unit.
    space_scale : float
        The spatial scale φₛ > 0, in km.
    time_scale : float
        The temporal scale φₜ > 0, in steps.
    space_power : float, default 1
        The exponent αₛ, above 0 and at most 2. A larger one makes the field smoother in space.
    time_power : float, default 1
        The exponent αₜ, which does the same in time.
    interaction : float, default 0.5
        The space-time interaction η, from 0 (separable) to 1.
    geometry : Geometry, optional
        Geometric anisotropy, drift and altitude. By default the field is isotropic and at rest.

    References
    ----------
    The parametrisation is that of the R package CompRandFld, which is described in:

    Allard, D. and others (2017). Analyzing spatio-temporal data with R: everything you always
    wanted to know - but were afraid to ask. Journal de la Société Française de Statistique 158(3),
    124-158, section 4.2.

    Examples
    --------
    >>> import engine
    >>> covariance = engine.Porcu(sill=4, nugget=1, space_scale=100, time_scale=2, interaction=1)
    >>> covariance([0, 100, 100], [0, 0, 2]).round(2).tolist()
    [5.0, 2.67, 2.0]
    """

    family = "porcu"
    interaction: float = Field(default=0.5, ge=0, le=1)

    def _correlation(self, a: Floats, b: Floats) -> Floats:
        # expm1 and log1p keep the formula accurate as the interaction tends to 0.
        eta = self.interaction or 1e-30
        excess = (np.expm1(eta * np.log1p(a)) + np.expm1(eta * np.log1p(b))) / 2
        return np.asarray(np.exp(-np.log1p(excess) / eta))


class IacoCesare(PowerClass):
    """The non-separable Iaco-Cesare covariance, which decays as a power in space and time.

        C(h, u) = σ² · (1 + a + b)^(−β)

        a = (h / φₛ)^αₛ        b = (u / φₜ)^αₜ

    Here h is the distance in km and u the time lag in steps. The nugget τ² is added at h = u = 0.
    No choice of the parameters makes it separable.

    Parameters
    ----------
    sill : float
        The partial sill σ² ≥ 0, in the square of the values' unit.
    nugget : float, default 0
        The nugget τ² ≥ 0, in the same unit.
    space_scale : float
        The spatial scale φₛ > 0, in km.
    time_scale : float
        The temporal scale φₜ > 0, in steps.
    space_power : float, default 1
        The exponent αₛ, above 0 and at most 2. A larger one makes the field smoother in space.
    time_power : float, default 1
        The exponent αₜ, which does the same in time.
    decay : float, default 2
        The exponent β > 0. A smaller one gives dependence over longer distances and lags.
    geometry : Geometry, optional
        Geometric anisotropy, drift and altitude. By default the field is isotropic and at rest.

    References
    ----------
    The parametrisation is that of the R package CompRandFld, which is described in:

    Allard, D. and others (2017). Analyzing spatio-temporal data with R: everything you always
    wanted to know - but were afraid to ask. Journal de la Société Française de Statistique 158(3),
    124-158, section 4.2.

    Examples
    --------
    >>> import engine
    >>> covariance = engine.IacoCesare(sill=9, nugget=1, space_scale=200, time_scale=3)
    >>> covariance([0, 200, 200], [0, 0, 3]).round(2).tolist()
    [10.0, 2.25, 1.0]
    """

    family = "iaco-cesare"
    decay: float = Field(default=2.0, gt=0)

    def _correlation(self, a: Floats, b: Floats) -> Floats:
        return np.asarray((1 + a + b) ** -self.decay)
