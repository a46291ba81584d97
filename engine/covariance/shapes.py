"""One-dimensional correlation shapes, and the component that gives one a sill and a range."""

from collections.abc import Callable
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import gammaln, kve

from engine.arrays import Floats
from engine.data.units import Parameter
from engine.settings import Settings

Shape = Literal["exponential", "spherical", "gaussian", "matern"]
SHAPE_LABELS = {"gaussian": "Gaussian", "matern": "Matérn"}


def _spherical(r: Floats) -> Floats:
    r = np.minimum(r, 1.0)
    return (1 - r) ** 2 * (1 + r / 2)


def _matern(r: Floats, smoothness: float) -> Floats:
    """2^(1-ν) / Γ(ν) · r^ν · K_ν(r), through logarithms so that no factor overflows."""
    safe = np.clip(r, 1e-25, 1e4)
    scale = (1 - smoothness) * np.log(2) - gammaln(smoothness)
    value = np.exp(scale + smoothness * np.log(safe) - safe) * kve(smoothness, safe)
    return np.where(r > 0, np.minimum(value, 1.0), 1.0)


def _matern_slope(r: Floats, smoothness: float) -> Floats:
    safe = np.clip(r, 1e-25, 1e4)
    return np.asarray(
        _matern(r, smoothness) * safe * kve(smoothness - 1, safe) / kve(smoothness, safe)
    )


def _cubic(r: Floats) -> Floats:
    r = np.minimum(r, 1.0)
    return (1 - r) ** 4 * (1 + 4 * r + 3 * r**2 + 0.75 * r**3)


def _cubic_slope(r: Floats) -> Floats:
    r = np.minimum(r, 1.0)
    return r**2 * (1 - r) ** 3 * (14 + 15.75 * r + 5.25 * r**2)


# For each shape: its correlation ρ(r), and -r ρ′(r). The last two take a smoothness after r.
_SHAPES: dict[str, tuple[Callable[..., Floats], Callable[..., Floats]]] = {
    "exponential": (lambda r: np.exp(-r), lambda r: r * np.exp(-r)),
    "spherical": (_spherical, lambda r: 1.5 * r * np.maximum(1 - r**2, 0)),
    "gaussian": (lambda r: np.exp(-(r**2)), lambda r: 2 * r**2 * np.exp(-(r**2))),
    "cubic": (_cubic, _cubic_slope),
    "matern": (_matern, _matern_slope),
    "cauchy": (lambda r, v: (1 + r**2) ** -v, lambda r, v: 2 * v * r**2 * (1 + r**2) ** (-v - 1)),
}


def correlation(shape: str, r: Floats, smoothness: float | None = None) -> Floats:
    """The correlation at `r`, a distance divided by the range.

    >>> correlation("spherical", np.array([0, 0.5, 1, 2]))
    array([1.    , 0.3125, 0.    , 0.    ])
    """
    return _SHAPES[shape][0](r, *([] if smoothness is None else [smoothness]))


def correlation_slope(shape: str, r: Floats, smoothness: float | None = None) -> Floats:
    """The derivative of the correlation by the logarithm of the range."""
    return _SHAPES[shape][1](r, *([] if smoothness is None else [smoothness]))


class Component(Settings):
    """The covariance ``sill · shape(d / range) + nugget · [d = 0]``; `sill` is the partial sill."""

    shape: Shape
    sill: float = Field(ge=0)
    range: float = Field(gt=0)
    nugget: float = Field(default=0.0, ge=0)
    smoothness: float | None = Field(default=None, ge=0.1, le=10)

    @model_validator(mode="after")
    def _only_matern_is_smooth(self) -> Self:
        if (self.shape == "matern") != (self.smoothness is not None):
            raise ValueError("The Matérn shape needs a smoothness, and no other shape takes one")
        return self

    def __call__(self, distance: Floats) -> Floats:
        smooth = correlation(self.shape, distance / self.range, self.smoothness)
        return self.sill * smooth + self.nugget * (distance == 0)

    def parameters(self, part: str, sill_unit: str, range_unit: str) -> list[Parameter]:
        """Rows for a parameter table, named after the `part` that this component plays."""
        rows: list[tuple[str, str, float | str | None, str]] = [
            ("shape", "shape", self.shape, ""),
            ("smoothness", "smoothness", self.smoothness, ""),
            ("sill", "partial sill", self.sill, sill_unit),
            ("range", "range", self.range, range_unit),
            ("nugget", "nugget", self.nugget, sill_unit),
        ]
        return [
            Parameter(f"{part}.{name}", f"{part.capitalize()} {label}", value, unit)
            for name, label, value, unit in rows
            if value is not None
        ]
