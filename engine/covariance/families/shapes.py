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
"""The name of a correlation function of one distance. `Structure` gives the formulas."""
SHAPE_LABELS = {
    "gaussian": "Gaussian",
    "matern": "Matérn",
    "powered-exponential": "Powered exponential",
}
MAX_SMOOTHNESS = {"matern": 10.0, "powered-exponential": 2.0, "cauchy": 10.0}
# These are valid in at most three dimensions; the other shapes in any number.
COMPACTLY_SUPPORTED = ("spherical", "cubic")


def _spherical(r: Floats) -> Floats:
    r = np.minimum(r, 1.0)
    return (1 - r) ** 2 * (1 + r / 2)


def _matern(r: Floats, smoothness: float) -> Floats:
    """2^(1-ν) / Γ(ν) · r^ν · K_ν(r), through logarithms so that no factor overflows."""
    clipped = np.clip(r, 1e-25, 1e4)
    log_constant = (1 - smoothness) * np.log(2) - gammaln(smoothness)
    value = np.exp(log_constant + smoothness * np.log(clipped) - clipped) * kve(smoothness, clipped)
    return np.where(r > 0, np.minimum(value, 1.0), 1.0)


def _matern_slope(r: Floats, smoothness: float) -> Floats:
    clipped = np.clip(r, 1e-25, 1e4)
    return np.asarray(
        _matern(r, smoothness) * clipped * kve(smoothness - 1, clipped) / kve(smoothness, clipped)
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
    """The derivative of the correlation with respect to the log range, which is −r ρ′(r)."""
    return _SHAPES[shape][1](r, *([] if smoothness is None else [smoothness]))


class Structure(Settings):
    """One basic structure of a covariance: a correlation function with a sill and a range.

        C(d) = σ² · ρ(d / φ)

    Here d is a distance or a time lag. Structures are used as the `nested` terms of a `Component`.

    Parameters
    ----------
    shape : Shape
        The name of the correlation function ρ.
    sill : float
        The partial sill σ² ≥ 0, in the square of the values' unit.
    range : float
        The range parameter φ > 0: in km, or in steps for a temporal component.
    smoothness : float, optional
        The parameter ν. The Matérn and Cauchy shapes need one from 0.1 to 10, and the powered
        exponential one from 0.1 to 2. The other shapes take none.

    Notes
    -----
    With r = d / φ, and K the modified Bessel function of the second kind, the shapes are:

        exponential            exp(−r)
        spherical              1 − 1.5 r + 0.5 r³, and 0 beyond r = 1
        gaussian               exp(−r²)
        matern                 2^(1−ν) / Γ(ν) · r^ν · K_ν(r)
        powered-exponential    exp(−r^ν)
        cauchy                 (1 + r²)^(−ν)
        cubic                  1 − 7 r² + 8.75 r³ − 3.5 r⁵ + 0.75 r⁷, and 0 beyond r = 1

    The range φ is not the practical range: the exponential shape falls to 5% at about 3 φ. The
    spherical and cubic shapes are valid in at most three dimensions.

    Examples
    --------
    A short structure, nested in a long one:

    >>> import engine
    >>> short = engine.Structure(shape="spherical", sill=4, range=20)
    >>> component = engine.Component(shape="spherical", sill=6, range=200, nested=[short])
    >>> component.total
    10.0
    """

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
            maximum = MAX_SMOOTHNESS[self.shape]
            raise ValueError(f"The {self.shape} shape allows a smoothness of at most {maximum:g}")
        return self

    def rows(self, name: str, label: str, sill_unit: str, range_unit: str) -> list[Parameter]:
        """List this structure's rows of a parameter table.

        Parameters
        ----------
        name, label : str
            The prefixes of the rows' names and labels, such as "space.2" and "Space 2".
        sill_unit, range_unit : str
            The units to show for sills and for ranges.

        Returns
        -------
        list of Parameter
            The shape, the smoothness if there is one, the partial sill and the range.
        """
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
    """A covariance function of one distance: a structure, a nugget and any nested structures.

        C(d) = σ² · ρ(d / φ) + Σₖ σₖ² · ρₖ(d / φₖ) + τ² · [d = 0]

    Here d is a distance or a time lag, and [d = 0] is 1 at d = 0 and 0 elsewhere. Components are
    the `space`, `time` and `joint` parts of the covariance families. `Structure` gives the formula
    of each shape. In `Separable`, the sills and the nugget are shares of 1.

    Parameters
    ----------
    shape : Shape
        The name of the correlation function ρ.
    sill : float
        The partial sill σ² ≥ 0, in the square of the values' unit.
    range : float
        The range parameter φ > 0: in km, or in steps for a temporal component.
    smoothness : float, optional
        The parameter ν. The Matérn and Cauchy shapes need one from 0.1 to 10, and the powered
        exponential one from 0.1 to 2. The other shapes take none.
    nugget : float, default 0
        The nugget τ² ≥ 0, in the unit of the sill.
    nested : tuple of Structure, default ()
        The further structures σₖ² · ρₖ(d / φₖ). Parameter tables number them from 2.

    Examples
    --------
    >>> import engine
    >>> import numpy as np
    >>> component = engine.Component(shape="spherical", sill=8, range=100, nugget=2)
    >>> component(np.array([0, 50, 100])).tolist()
    [10.0, 2.5, 0.0]
    """

    nugget: float = Field(default=0.0, ge=0)
    nested: tuple[Structure, ...] = ()

    @property
    def total(self) -> float:
        """The total sill C(0): the sum of the partial sills and the nugget."""
        return self.sill + self.nugget + sum(structure.sill for structure in self.nested)

    def __call__(self, distance: Floats, moved: Floats | None = None) -> Floats:
        """Evaluate the covariance C(d).

        Parameters
        ----------
        distance : ndarray
            The distance d, in the unit of the range.
        moved : ndarray, optional
            For a field that drifts, the distance after advection. The structures are evaluated at
            it, while the nugget still depends on `distance`.

        Returns
        -------
        ndarray
            The covariances.
        """
        total = self.nugget * (distance == 0)
        d = distance if moved is None else moved
        for part in (self, *self.nested):
            total = total + part.sill * correlation(part.shape, d / part.range, part.smoothness)
        return np.asarray(total)

    def parameters(self, part: str, sill_unit: str, range_unit: str) -> list[Parameter]:
        """List this component's rows of a parameter table.

        Parameters
        ----------
        part : str
            The prefix of the rows' names: "space", "time" or "joint".
        sill_unit, range_unit : str
            The units to show for sills and for ranges.

        Returns
        -------
        list of Parameter
            The rows of the first structure, then those of the nested ones, then the nugget.
        """
        label, rows = part.capitalize(), []
        for number, structure in enumerate(self.nested, start=2):
            rows += structure.rows(f"{part}.{number}", f"{label} {number}", sill_unit, range_unit)
        nugget = Parameter(f"{part}.nugget", f"{label} nugget", self.nugget, sill_unit)
        return [*self.rows(part, label, sill_unit, range_unit), *rows, nugget]


def check_shape(shape: str, part: str, dimensions: int) -> None:
    """Raise `InputError` if a shape is not valid for the space, time or joint `part`."""
    if not is_valid(shape, part, dimensions):
        raise InputError(
            f"The {shape} shape is valid in at most three dimensions, and the {part} component "
            "has more: the plane has 2 and the globe 3, and altitude and time add one each. Choose "
            "another shape, or give a projected coordinate system."
        )


def is_valid(shape: str, part: str, dimensions: int) -> bool:
    """Whether a shape gives a valid covariance for `part`, in a space of this dimension."""
    return (
        shape not in COMPACTLY_SUPPORTED
        or {"space": dimensions, "joint": dimensions + 1}.get(part, 1) <= 3
    )
