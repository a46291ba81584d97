"""The linear model of coregionalisation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from engine.covariance.families.shapes import Shape, Structure, correlation
from engine.data.secondary.variables import Series
from engine.numerics.arrays import Floats
from engine.settings import Settings

# A matrix counts as positive semi-definite if its correlations have no eigenvalue below −this.
_ROUNDING = 1e-9
# Added to the variances, as a share, so that a singular model can still be factorised.
_JITTER = 1e-11


class CoStructure(Settings):
    """One structure of a linear model of coregionalisation.

        Cᵢⱼ(h) = Bᵢⱼ · ρ(h / φ)

    B is `sills`, with a row for each variable and the data's own first. It must be symmetric and
    positive semi-definite. φ is `range`, in km, and ρ is the `shape`: one of `Structure`'s, or
    "nugget" for [h = 0], or "constant" for 1. A `lasting` structure does not change with time.
    """

    shape: Shape | Literal["nugget", "constant"]
    sills: tuple[tuple[float, ...], ...] = Field(min_length=1)
    range: float | None = Field(default=None, gt=0)
    smoothness: float | None = None
    lasting: bool = False

    @model_validator(mode="after")
    def _is_valid(self) -> Self:
        if self.shape in ("nugget", "constant"):
            if (self.range, self.smoothness) != (None, None):
                raise ValueError(f"A {self.shape} has no range and no smoothness")
        elif self.range is None:
            raise ValueError(f"The {self.shape} structure needs a range, in km")
        else:
            Structure(shape=self.shape, sill=1, range=self.range, smoothness=self.smoothness)
        if any(len(row) != len(self.sills) for row in self.sills):
            raise ValueError("The sills must be a square matrix, with a row for each variable")
        scale = np.sqrt(np.abs(np.diag(self.matrix)))
        scale[scale == 0] = _ROUNDING * (scale.max() or 1)
        scaled = self.matrix / np.outer(scale, scale)
        if np.abs(scaled - scaled.T).max() > _ROUNDING:
            raise ValueError(f"The sills of the {self.shape} structure must be symmetric")
        if np.linalg.eigvalsh(scaled)[0] < -_ROUNDING:
            raise ValueError(
                f"The sills of the {self.shape} structure are not positive semi-definite. No "
                "variance may be negative, nor a cross sill above the root of the product of its "
                "two variances"
            )
        return self

    @property
    def matrix(self) -> Floats:
        """The coregionalisation matrix B."""
        return np.array(self.sills, float)

    def correlation(self, distance: Floats) -> Floats:
        """ρ(h / φ)."""
        return basic_correlation(self.shape, distance, self.range, self.smoothness)


def basic_correlation(
    shape: str, distance: Floats, scale: float | None, smoothness: float | None
) -> Floats:
    """The correlation of one structure, whose range is `scale`."""
    if scale is None:
        return np.asarray((distance == 0) | (shape == "constant"), float)
    return correlation(shape, distance / scale, smoothness)


@dataclass(frozen=True)
class Coregionalisation:
    """A sum of structures: the covariance between any two variables at any two sites."""

    structures: Sequence[CoStructure]

    def among(self, series: Series) -> Floats:
        """The covariance matrix of some series."""
        distance, pairs = series.sites.distances(series.sites), np.ix_(*[series.variable] * 2)
        total = np.zeros(distance.shape)
        for part in self.structures:
            total += part.matrix[pairs] * part.correlation(distance)
        return total + _JITTER * np.diag(np.diag(total))

    def with_first(self, series: Series, distance: Floats) -> Floats:
        """The covariances of the series with the first variable, at a (series, place) distance."""
        total = np.zeros(distance.shape)
        for part in self.structures:
            total += part.matrix[series.variable, :1] * part.correlation(distance)
        return total

    @property
    def variance(self) -> float:
        """The variance of the first variable."""
        return sum(part.sills[0][0] for part in self.structures)

    def variogram(self, first: int, second: int, distance: Floats) -> Floats:
        """γᵢⱼ(h) = Cᵢⱼ(0) − Cᵢⱼ(h)."""
        parts = (p.sills[first][second] * (1 - p.correlation(distance)) for p in self.structures)
        return sum(parts, np.zeros(np.shape(distance)))
