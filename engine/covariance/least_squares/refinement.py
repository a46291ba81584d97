"""Least squares over all parameters at once, for what variable projection does not cover."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from engine.covariance.families.classical import Covariance, Separable
from engine.covariance.families.nonseparable import PowerClass
from engine.covariance.families.shapes import Component, Structure
from engine.covariance.parameters import ParameterVector
from engine.numerics.arrays import Floats
from engine.parallel.cancellation import checkpoint

# Ways to add structures: the factor on each further range, and the share of the sill they take.
_SPLITS = [(0.15, 0.02), (0.15, 0.3), (4.0, 0.3)]


def refine(
    vector: ParameterVector, starts: Sequence[Covariance], residuals: Callable[[Covariance], Floats]
) -> tuple[Floats, bool]:
    """Minimise the sum of squared `residuals` from each start.

    Returns the best x, and whether its search converged.
    """
    if not vector.names:
        return np.empty(0), True
    scale = np.linalg.norm(residuals(vector.covariance(vector.of(starts[0])))) or 1.0

    def scaled_residuals(x: Floats) -> Floats:
        checkpoint()
        return residuals(vector.covariance(x)) / scale

    results = [
        least_squares(
            scaled_residuals,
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
    """Starting points with components split into more structures, of shorter or longer range."""
    parts = [name for name, count in structures.items() if count > 1]
    starts = [
        covariance.replace(
            **{
                name: _split(getattr(covariance, name), structures[name], *split)
                for name, split in zip(parts, splits, strict=True)
            }
        )
        for splits in product(_SPLITS, repeat=len(parts))
    ]
    return starts[::3] if len(parts) == 3 else starts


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


def power_class_starts(kind: type[PowerClass], separable: Separable) -> list[Covariance]:
    """Members of a class that resemble a separable exponential model."""
    share = separable.space.sill * separable.time.sill
    sills: dict[str, Any] = {"sill": separable.sill * share, "nugget": separable.sill * (1 - share)}
    return [
        kind(
            **sills,
            space_scale=separable.space.range * factor,
            time_scale=separable.time.range * factor,
        )
        for factor in (1.0, 0.25)
    ]
