"""Wald's test of a model against one that is nested in it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from engine.covariance.maximisation import Estimate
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
    numbers = numbers_of(estimate.covariance)
    tolerance = {
        name: 1e-4
        * min(
            np.ptp(estimate.limits[name]), estimate.covariance.variance if "nugget" in name else 1
        )
        for name in values
    }
    differing = [name for name in values if abs(numbers[name] - values[name]) > tolerance[name]]
    if unknown := [name for name in differing if name not in estimate.uncertainty]:
        raise InputError(f"{listing(unknown)} has no standard error, so it cannot be tested.")
    gap = np.array([numbers[name] - values[name] for name in differing])
    statistic = float(
        gap @ np.linalg.solve(estimate.uncertainty.loc[differing, differing].to_numpy(float), gap)
    )
    (name, value), *others = values.items()
    on_bound = min(abs(value - end) for end in estimate.limits[name]) <= tolerance[name]
    halved = on_bound and not others and statistic > 0
    return WaldTest(statistic, len(values), float(chdtrc(len(values), statistic)) / (1 + halved))
