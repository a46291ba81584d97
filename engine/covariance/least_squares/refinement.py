"""Least squares over all parameters at once, for what variable projection does not cover."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from engine.covariance.families.classical import Covariance, Separable
from engine.covariance.families.nonseparable import PowerClass
from engine.covariance.families.shapes import Component, Structure
from engine.covariance.parameters import Vector
from engine.numerics.arrays import Floats


def refine(
    vector: Vector, starts: Sequence[Covariance], residuals: Callable[[Covariance], Floats]
) -> tuple[Floats, bool]:
    """The x with the least sum of squared `residuals` from any start, and whether it settled."""
    if not vector.names:
        return np.empty(0), True
    scale = np.linalg.norm(residuals(vector.covariance(vector.of(starts[0])))) or 1.0
    results = [
        least_squares(
            lambda x: residuals(vector.covariance(x)) / scale,
            vector.of(start),
            bounds=(vector.lower, vector.upper),
            ftol=1e-7,
            gtol=1e-9,
            max_nfev=300,
        )
        for start in starts
    ]
    best = min(results, key=lambda result: result.cost)
    return best.x, bool(best.status)


def nested_starts(covariance: Covariance, structures: Mapping[str, int]) -> list[Covariance]:
    """Ways to split components into more structures of their shape: shorter or longer ones."""
    parts = [name for name, count in structures.items() if count > 1]
    return [
        covariance.replace(
            **{
                name: _split(getattr(covariance, name), structures[name], *way)
                for name, way in zip(parts, ways, strict=True)
            }
        )
        for ways in product([(0.15, 0.02), (0.15, 0.3), (4.0, 0.3)], repeat=len(parts))
    ][:: 1 + 2 * (len(parts) == 3)]


def _split(part: Component, count: int, factor: float, share: float) -> Component:
    nested = [
        Structure(
            shape=part.shape,
            smoothness=part.smoothness,
            range=part.range * factor**number,
            sill=part.sill * share / (count - 1),
        )
        for number in range(1, count)
    ]
    return part.replace(sill=part.sill * (1 - share), nested=nested)


def class_starts(kind: type[PowerClass], simple: Separable) -> list[Covariance]:
    """Members of a class that resemble a separable exponential model."""
    share = simple.space.sill * simple.time.sill
    sills: dict[str, Any] = {"sill": simple.sill * share, "nugget": simple.sill * (1 - share)}
    return [
        kind(
            **sills, space_scale=simple.space.range * factor, time_scale=simple.time.range * factor
        )
        for factor in (1.0, 0.25)
    ]
