"""Maximising the likelihood, and what its curvature says about the result."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from engine.errors import FitError
from engine.models.basis.estimation.likelihood import BasisLikelihood
from engine.models.basis.estimation.starts import StartingValues
from engine.numerics.arrays import Flags, Floats
from engine.numerics.curvature import HessianSummary
from engine.parallel.cancellation import checkpoint

SINGULAR = (
    "The residual field's covariance is singular, as it is for sites at one location or a very "
    "smooth shape. Give that field a nugget."
)
# The log-likelihood that one more Newton step may promise at an optimum.
_MAX_GAIN = 0.01


@dataclass(frozen=True)
class BasisEstimate:
    """The estimate of θ, with its covariance among the `determined` parameters (0 elsewhere).

    `sensitivity` is the derivative of the regression coefficients by θ, and `optima` holds the
    log-likelihood that each start reached.
    """

    theta: Floats
    covariance: Floats
    sensitivity: Floats
    determined: Flags
    converged: bool
    optima: tuple[float, ...]


def estimate(
    data: BasisLikelihood, search: StartingValues, reml: bool, starts: int
) -> BasisEstimate:
    """Maximise the likelihood from each start, and check the best optimum by its Hessian."""
    maxima = [
        _maximise(data, search, reml, search.start(n))
        for n in range(starts if search.free.any() else 1)
    ]
    log_likelihood, theta = max(maxima, key=lambda optimum: optimum[0])
    if not np.isfinite(log_likelihood):
        raise FitError(SINGULAR)
    gradient, hessian, sensitivity = _curvature(data, search, reml, theta)
    at_bound = np.minimum(theta - search.lower, search.upper - theta) < 1e-6
    summary = HessianSummary.of(gradient, hessian, search.free & ~at_bound)
    optima = tuple(optimum[0] for optimum in maxima)
    return BasisEstimate(
        theta, summary.covariance, sensitivity, summary.determined, summary.gain < _MAX_GAIN, optima
    )


def _maximise(
    data: BasisLikelihood, search: StartingValues, reml: bool, start: Floats
) -> tuple[float, Floats]:
    """Run L-BFGS from one start. Returns the highest log-likelihood that was seen, and its θ."""
    best_value, optimum = -np.inf, start

    def cost(position: Floats) -> tuple[float, Floats]:
        nonlocal best_value, optimum
        checkpoint()
        theta = position * search.unit
        try:
            solution = data.at(theta, for_gradient=True)
        except np.linalg.LinAlgError:  # a finite wall, from which the line search can step back
            return min(1e3 - best_value, 1e30), np.zeros(len(theta))
        log_likelihood = solution.log_likelihood(reml)
        if log_likelihood > best_value:
            best_value, optimum = log_likelihood, theta
        return -log_likelihood, -solution.gradient(reml) * search.unit * search.free

    bounds = list(zip(search.lower / search.unit, search.upper / search.unit, strict=True))
    minimize(
        cost,
        start / search.unit,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"maxcor": 30, "maxiter": 400, "ftol": 1e-13, "gtol": 2e-3},
    )
    return best_value, optimum


def _curvature(
    data: BasisLikelihood, search: StartingValues, reml: bool, theta: Floats
) -> tuple[Floats, Floats, Floats]:
    """The gradient; and by differences, the negative Hessian and the coefficients' derivatives."""
    terms = data.at(theta, for_gradient=True)
    gradient = terms.gradient(reml)
    hessian = np.zeros((len(theta), len(theta)))
    sensitivity = np.zeros((len(terms.coefficients), len(theta)))
    for at in np.flatnonzero(search.free):
        step = 1e-3 * search.unit[at]
        try:
            shifted = data.at(theta + step * (np.arange(len(theta)) == at), for_gradient=True)
        except np.linalg.LinAlgError:
            raise FitError(SINGULAR) from None
        hessian[at] = (gradient - shifted.gradient(reml)) / step
        sensitivity[:, at] = (shifted.coefficients - terms.coefficients) / step
    return gradient, (hessian + hessian.T) / 2, sensitivity
