"""Wald's test of a model against one that is nested in it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from engine.covariance.families.classical import Separable
from engine.covariance.likelihood.maximisation import CovarianceEstimate
from engine.covariance.parameters import parameter_values
from engine.errors import InputError, listing


@dataclass(frozen=True)
class WaldTest:
    """The result of a Wald test that some covariance parameters have given values.

    `KrigingFit.wald_test` returns it. For the estimates θ̂, their covariance matrix V and the
    values θ₀ under the null hypothesis, the statistic is

        W = (θ̂ − θ₀)ᵀ V⁻¹ (θ̂ − θ₀)

    Attributes
    ----------
    statistic : float
        The statistic W.
    degrees_of_freedom : int
        The number of parameters that were tested.
    p_value : float
        The upper tail of the χ² distribution at W. A small one is evidence against the null
        hypothesis. It is halved if a single value is tested and lies on its parameter's bound.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(site=slice(20))
    >>> fit = engine.make_model("metric", joint_shape="exponential", estimator="pairwise").fit(data)
    >>> test = fit.wald_test({"joint.nugget": 0})
    >>> test.degrees_of_freedom, test.p_value < 0.05
    (1, True)
    """

    statistic: float
    degrees_of_freedom: int
    p_value: float


def wald_test(estimate: CovarianceEstimate, values: Mapping[str, float]) -> WaldTest:
    """Test that parameters have the given values.

    If a single value lies on its bound, half of all estimates would sit there under the null
    hypothesis, so the p-value is halved. With several on their bounds the test is conservative.
    """
    if not estimate.limits:
        raise InputError("A Wald test needs parameters that were estimated by a likelihood.")
    if not values or not set(values) <= set(estimate.limits):
        raise InputError(
            f"Name parameters to test among the estimated {listing(estimate.limits, 30)}."
        )
    if not np.isfinite(list(values.values())).all():
        raise InputError("The values to test must be finite numbers.")
    estimates = parameter_values(estimate.covariance)
    differences = {name: estimates[name] - value for name, value in values.items()}
    if "geometry.angle" in differences:  # angles are compared modulo 180°
        differences["geometry.angle"] = (differences["geometry.angle"] + 90) % 180 - 90
    tolerance = {name: 1e-4 * _typical_scale(estimate, name) for name in values}
    differing = [
        n for n in values if n in estimate.uncertainty or abs(differences[n]) > tolerance[n]
    ]
    if unknown := [name for name in differing if name not in estimate.uncertainty]:
        raise InputError(f"{listing(unknown)} has no standard error, so it cannot be tested.")
    difference = np.array([differences[name] for name in differing])
    statistic = float(
        difference
        @ np.linalg.solve(
            estimate.uncertainty.loc[differing, differing].to_numpy(float), difference
        )
    )
    (name, value), *others = values.items()
    on_bound = min(abs(value - end) for end in estimate.limits[name]) <= tolerance[name]
    p_value = float(chdtrc(len(values), statistic))
    if on_bound and not others and statistic > 0:
        p_value /= 2
    return WaldTest(statistic, len(values), p_value)


def _typical_scale(estimate: CovarianceEstimate, name: str) -> float:
    """What counts as a large change of a parameter, in its own unit."""
    covariance = estimate.covariance
    kind = name.rpartition(".")[2]
    if kind in ("sill", "nugget"):
        is_share = isinstance(covariance, Separable) and name != "sill"
        return 1.0 if is_share else covariance.variance
    if kind in ("k", "range", "space_scale", "time_scale", "anisotropy"):
        return parameter_values(covariance)[name]
    return min(float(np.ptp(estimate.limits[name])), 1.0)
