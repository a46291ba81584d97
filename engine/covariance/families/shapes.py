"""One-dimensional correlation shapes, and the component that gives one a sill and a range."""

from collections.abc import Callable
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import gammaln, kve

from engine.data.units import Parameter
from engine.errors import InputError
from engine.numerics.arrays import Floats
from engine.settings import Settings

Shape = Literal[
    "exponential", "spherical", "gaussian", "matern", "powered-exponential", "cauchy", "cubic"
]
SHAPE_LABELS = {
    "gaussian": "Gaussian",
    "matern": "Matérn",
    "powered-exponential": "Powered exponential",
}
MAX_SMOOTHNESS = {"matern": 10.0, "powered-exponential": 2.0, "cauchy": 10.0}
# These are valid in at most three dimensions; the other shapes in any number.
COMPACT = ("spherical", "cubic")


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


# For each shape: its correlation ρ(r), and -r ρ′(r). The last three take a smoothness after r.
_SHAPES: dict[str, tuple[Callable[..., Floats], Callable[..., Floats]]] = {
    "exponential": (lambda r: np.exp(-r), lambda r: r * np.exp(-r)),
    "spherical": (_spherical, lambda r: 1.5 * r * np.maximum(1 - r**2, 0)),
    "gaussian": (lambda r: np.exp(-(r**2)), lambda r: 2 * r**2 * np.exp(-(r**2))),
    "cubic": (_cubic, _cubic_slope),
    "matern": (_matern, _matern_slope),
    "powered-exponential": (lambda r, v: np.exp(-(r**v)), lambda r, v: v * r**v * np.exp(-(r**v))),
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


class Structure(Settings):
    """The covariance ``sill · shape(d / range)``."""

    shape: Shape
    sill: float = Field(ge=0)
    range: float = Field(gt=0)
    smoothness: float | None = Field(default=None, ge=0.1)

    @model_validator(mode="after")
    def _smoothness_suits_the_shape(self) -> Self:
        if (self.shape in MAX_SMOOTHNESS) != (self.smoothness is not None):
            raise ValueError(
                "Just the Matérn, powered exponential and Cauchy shapes take a smoothness"
            )
        if self.smoothness and self.smoothness > MAX_SMOOTHNESS[self.shape]:
            most = MAX_SMOOTHNESS[self.shape]
            raise ValueError(f"The {self.shape} shape allows a smoothness of at most {most:g}")
        return self

    def rows(self, name: str, label: str, sill_unit: str, range_unit: str) -> list[Parameter]:
        """Rows for a parameter table, with the given beginnings of their names and labels."""
        rows: list[tuple[str, str, float | str | None, str]] = [
            ("shape", "shape", self.shape, ""),
            ("smoothness", "smoothness", self.smoothness, ""),
            ("sill", "partial sill", self.sill, sill_unit),
            ("range", "range", self.range, range_unit),
        ]
        return [
            Parameter(f"{name}.{key}", f"{label} {words}", value, unit)
            for key, words, value, unit in rows
            if value is not None
        ]


class Component(Structure):
    """A structure, plus any `nested` ones, plus ``nugget · [d = 0]``."""

    nugget: float = Field(default=0.0, ge=0)
    nested: tuple[Structure, ...] = ()

    @property
    def total(self) -> float:
        """The sills and the nugget together."""
        return self.sill + self.nugget + sum(structure.sill for structure in self.nested)

    def __call__(self, distance: Floats, moved: Floats | None = None) -> Floats:
        """In a field that drifts, the structures see the distance `moved`, but not the nugget."""
        total, d = self.nugget * (distance == 0), distance if moved is None else moved
        for part in (self, *self.nested):
            total = total + part.sill * correlation(part.shape, d / part.range, part.smoothness)
        return np.asarray(total)

    def parameters(self, part: str, sill_unit: str, range_unit: str) -> list[Parameter]:
        """Rows for a parameter table, named after the `part` that this component plays."""
        label, rows = part.capitalize(), []
        for number, structure in enumerate(self.nested, start=2):
            rows += structure.rows(f"{part}.{number}", f"{label} {number}", sill_unit, range_unit)
        nugget = Parameter(f"{part}.nugget", f"{label} nugget", self.nugget, sill_unit)
        return [*self.rows(part, label, sill_unit, range_unit), *rows, nugget]


def check_shape(shape: str, part: str, dimensions: int) -> None:
    """Refuse a shape for the space, time or joint `part`, if it is not valid there."""
    if not is_valid(shape, part, dimensions):
        raise InputError(
            f"The {shape} shape is valid in at most three dimensions, and the {part} component "
            "has more: the plane has 2 and the globe 3, and altitude and time add one each. Choose "
            "another shape, or give a projected coordinate system."
        )


def is_valid(shape: str, part: str, dimensions: int) -> bool:
    """Whether a shape gives a valid covariance, in a space of so many dimensions."""
    return shape not in COMPACT or {"space": dimensions, "joint": dimensions + 1}.get(part, 1) <= 3
