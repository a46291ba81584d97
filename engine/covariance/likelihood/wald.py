"""Wald's test of a model against one that is nested in it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from engine.covariance.families.classical import Separable
from engine.covariance.likelihood.maximisation import Estimate
from engine.covariance.parameters import numbers_of
from engine.errors import InputError, listing


@dataclass(frozen=True)
class WaldTest:
    """A small `p_value` is evidence against the simpler model."""

    statistic: float
    degrees_of_freedom: int
    p_value: float


def wald_test(estimate: Estimate, values: Mapping[str, float]) -> WaldTest:
    """Test that parameters have the given values.

    For a single value on its bound, half of all estimates would sit there, so the p-value is
    halved. With several on their bounds the test errs towards the simpler model.
    """
    if not estimate.limits:
        raise InputError("A Wald test needs parameters that were estimated by a likelihood.")
    if not values or not set(values) <= set(estimate.limits):
        raise InputError(
            f"Name parameters to test among the estimated {listing(estimate.limits, 30)}."
        )
    if not np.isfinite(list(values.values())).all():
        raise InputError("The values to test must be finite numbers.")
    numbers = numbers_of(estimate.covariance)
    gaps = {name: numbers[name] - value for name, value in values.items()}
    if "geometry.angle" in gaps:  # an axis and its opposite are one
        gaps["geometry.angle"] = (gaps["geometry.angle"] + 90) % 180 - 90
    tolerance = {name: 1e-4 * _size(estimate, name) for name in values}
    differing = [n for n in values if n in estimate.uncertainty or abs(gaps[n]) > tolerance[n]]
    if unknown := [name for name in differing if name not in estimate.uncertainty]:
        raise InputError(f"{listing(unknown)} has no standard error, so it cannot be tested.")
    gap = np.array([gaps[name] for name in differing])
    statistic = float(
        gap @ np.linalg.solve(estimate.uncertainty.loc[differing, differing].to_numpy(float), gap)
    )
    (name, value), *others = values.items()
    on_bound = min(abs(value - end) for end in estimate.limits[name]) <= tolerance[name]
    halved = on_bound and not others and statistic > 0
    return WaldTest(statistic, len(values), float(chdtrc(len(values), statistic) / (1 + halved)))


def _size(estimate: Estimate, name: str) -> float:
    """What counts as a large change of a parameter, in its own unit."""
    covariance, kind = estimate.covariance, name.rpartition(".")[2]
    if kind in ("sill", "nugget"):
        is_share = isinstance(covariance, Separable) and name != "sill"
        return 1.0 if is_share else covariance.variance
    if kind in ("k", "range", "space_scale", "time_scale", "anisotropy"):
        return numbers_of(covariance)[name]
    return min(float(np.ptp(estimate.limits[name])), 1.0)
