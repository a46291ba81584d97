"""Maximising the likelihood, and what its curvature says about the result."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from engine.errors import FitError
from engine.models.basis.likelihood import Likelihood
from engine.models.basis.starts import Search
from engine.numerics.arrays import Flags, Floats
from engine.numerics.curvature import Peak

SINGULAR = (
    "The residual field's covariance is singular, as it is for sites at one location or a very "
    "smooth shape. Give that field a nugget."
)
# The log-likelihood that one more Newton step may promise at an optimum.
_MAX_GAIN = 0.01


@dataclass(frozen=True)
class Estimate:
    """θ, with its covariance over the `determined` parameters (zero elsewhere).

    `sensitivity` is the derivative of the regression coefficients by θ, and `optima` holds the
    log-likelihood that each start reached.
    """

    theta: Floats
    covariance: Floats
    sensitivity: Floats
    determined: Flags
    converged: bool
    optima: tuple[float, ...]


def estimate(data: Likelihood, search: Search, reml: bool, starts: int) -> Estimate:
    """Climb from each start, and check the best summit by its Hessian."""
    summits = [
        _climb(data, search, reml, search.start(n))
        for n in range(starts if search.free.any() else 1)
    ]
    height, theta = max(summits, key=lambda summit: summit[0])
    if not np.isfinite(height):
        raise FitError(SINGULAR)
    gradient, hessian, sensitivity = _curvature(data, search, reml, theta)
    at_bound = np.minimum(theta - search.lower, search.upper - theta) < 1e-6
    peak = Peak.of(gradient, hessian, search.free & ~at_bound)
    optima = tuple(summit[0] for summit in summits)
    return Estimate(
        theta, peak.covariance, sensitivity, peak.determined, peak.gain < _MAX_GAIN, optima
    )


def _climb(data: Likelihood, search: Search, reml: bool, start: Floats) -> tuple[float, Floats]:
    highest, summit = -np.inf, start

    def descent(position: Floats) -> tuple[float, Floats]:
        nonlocal highest, summit
        theta = position * search.unit
        try:
            solution = data.at(theta, for_gradient=True)
        except np.linalg.LinAlgError:  # a finite wall, from which the line search can step back
            return min(1e3 - highest, 1e30), np.zeros(len(theta))
        height = solution.log_likelihood(reml)
        if height > highest:
            highest, summit = height, theta
        return -height, -solution.gradient(reml) * search.unit * search.free

    bounds = np.column_stack([search.lower, search.upper]) / search.unit[:, None]
    options = {"maxcor": 30, "maxiter": 400, "ftol": 1e-13, "gtol": 2e-3}
    minimize(
        descent, start / search.unit, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return highest, summit


def _curvature(
    data: Likelihood, search: Search, reml: bool, theta: Floats
) -> tuple[Floats, Floats, Floats]:
    """The gradient; and by differences, the negative Hessian and the coefficients' derivatives."""
    here = data.at(theta, for_gradient=True)
    gradient, hessian = here.gradient(reml), np.zeros((len(theta), len(theta)))
    sensitivity = np.zeros((len(here.coefficients), len(theta)))
    for at in np.flatnonzero(search.free):
        step = 1e-3 * search.unit[at]
        try:
            there = data.at(theta + step * (np.arange(len(theta)) == at), for_gradient=True)
        except np.linalg.LinAlgError:
            raise FitError(SINGULAR) from None
        hessian[at] = (gradient - there.gradient(reml)) / step
        sensitivity[:, at] = (there.coefficients - here.coefficients) / step
    return gradient, (hessian + hessian.T) / 2, sensitivity
