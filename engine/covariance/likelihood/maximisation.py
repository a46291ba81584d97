"""Maximising any of the likelihoods, with the uncertainty of the result."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.optimize import OptimizeResult, minimize

from engine.covariance.families.classical import Covariance
from engine.covariance.likelihood.pairwise import PairwiseLikelihood
from engine.covariance.likelihood.separations import Objective
from engine.covariance.parameters import ParameterVector
from engine.errors import FitError, listing
from engine.numerics.arrays import Floats
from engine.numerics.curvature import HessianSummary
from engine.parallel.cancellation import checkpoint

_SINGULAR = "The covariance matrix is singular. Let the model have a nugget, or a rougher shape."
_HESSIAN_STEP = 1e-4
# A search has converged if a Newton step would add less than this to the log-likelihood.
_MAX_REMAINING_GAIN = 0.05


@dataclass(frozen=True)
class CovarianceEstimate:
    """An estimated covariance, with its objective and the uncertainty of its parameters.

    Attributes
    ----------
    covariance : Covariance
        The estimate.
    objective : float
        The weighted MSE or the log-likelihood at the estimate.
    objective_name : str
        The name of that objective.
    converged : bool
        Whether the optimiser converged.
    notes : tuple of str
        Warnings about the estimate.
    uncertainty : pandas.DataFrame
        The covariance matrix of the parameters that have a standard error, by name.
    limits : dict of str to (float, float)
        The bounds of all parameters that a likelihood estimated.
    criteria : dict of str to float
        "aic" for a full or approximate likelihood, or "clic" for a pairwise one.
    """

    covariance: Covariance
    objective: float
    objective_name: str
    converged: bool = True
    notes: tuple[str, ...] = ()
    uncertainty: pd.DataFrame = field(default_factory=pd.DataFrame)
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)
    criteria: dict[str, float] = field(default_factory=dict)


class _Optimiser:
    """Maximises a likelihood over x. `value`, `x` and `gradient` describe the best point yet."""

    def __init__(self, objective: Objective, vector: ParameterVector) -> None:
        self.objective, self.vector = objective, vector
        self.value = -np.inf
        self.x: Floats = np.empty(0)
        self.gradient: Floats = np.empty(0)

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        """The log-likelihood and its gradient at x."""
        covariances = self.objective.separations.covariances
        value, gradient = self.objective.evaluate(covariances(self.vector.covariance(x)))
        return value, self.vector.jacobian(x, lambda covariance: covariances(covariance) @ gradient)

    def loss(self, x: Floats) -> tuple[float, Floats]:
        """The negative log-likelihood and its gradient. The best point is recorded."""
        try:
            value, gradient = self.evaluate(x)
        except np.linalg.LinAlgError:  # a finite penalty, from which the line search can step back
            return min(1e3 - self.value, 1e30), np.zeros(len(x))
        if value > self.value:
            self.value, self.x, self.gradient = value, x.copy(), gradient
        return -value, -gradient

    def run(self, start: Floats, tolerance: float) -> None:
        """Run L-BFGS-B until five iterations together gain less than `tolerance`."""
        if not len(start):
            self.loss(start)
            return
        # Scaled to a first gradient of 1, the first step has a sensible length.
        scale = max(float(np.linalg.norm(self.loss(start)[1])), 1.0)
        history: list[float] = []

        def scaled_loss(x: Floats) -> tuple[float, Floats]:
            checkpoint()
            value, gradient = self.loss(x)
            return value / scale, gradient / scale

        def stop_when_flat(intermediate_result: OptimizeResult) -> None:
            history.append(-intermediate_result.fun * scale)
            if len(history) > 5 and history[-1] - history[-6] < tolerance:
                raise StopIteration

        minimize(
            scaled_loss,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=list(zip(self.vector.lower, self.vector.upper, strict=True)),
            callback=stop_when_flat,
            options={"maxcor": 30, "maxiter": 500, "ftol": 1e-15, "gtol": 1e-4 / scale},
        )

    def hessian_summary(self) -> HessianSummary:
        """The curvature at the best point, by differences, in the parameters off their bounds."""
        interior = ~self.vector.at_bound(self.x)
        steps = _HESSIAN_STEP * np.eye(len(self.x))
        hessian = np.zeros((len(self.x), len(self.x)))
        for i in np.flatnonzero(interior):
            hessian[i] = (self.gradient - self.evaluate(self.x + steps[i])[1]) / _HESSIAN_STEP
        return HessianSummary.of(self.gradient, (hessian + hessian.T) / 2, interior)


def maximise(
    objective: Objective, vector: ParameterVector, start: Covariance, name: str, coefficients: int
) -> CovarianceEstimate:
    """Maximise a log-likelihood ℓ, called `name`, over the free parameters from `start`.

    With H the negative Hessian, the estimates have the covariance H⁻¹, and AIC = 2 k − 2 ℓ, where k
    includes the trend's `coefficients`. A pairwise likelihood, whose score has the variance J, gets
    the sandwich covariance H⁻¹ J H⁻¹ and CLIC = 2 tr(J H⁻¹) − 2 ℓ instead.
    """
    optimiser = _Optimiser(objective, vector)
    is_pairwise = isinstance(objective, PairwiseLikelihood)
    try:
        optimiser.run(vector.of(start), 1e-7 if is_pairwise else 2e-3)
        if not np.isfinite(optimiser.value):
            raise FitError(_SINGULAR)
        hessian = optimiser.hessian_summary()
        if hessian.gain > _MAX_REMAINING_GAIN:  # quasi-Newton searches can stall on a ridge
            optimiser.run(optimiser.x, 1e-7 if is_pairwise else 1e-4)
            hessian = optimiser.hessian_summary()
    except np.linalg.LinAlgError:
        raise FitError(_SINGULAR) from None

    x, notes = optimiser.x, vector.bound_notes(optimiser.x)
    x_covariance = hessian.covariance
    has_error = hessian.determined
    criteria = {"aic": 2 * (len(x) + coefficients - optimiser.value)}
    if isinstance(objective, PairwiseLikelihood):
        criteria = {}
        table = objective.separations.covariances(vector.covariance(x))
        jacobian = vector.jacobian(x, objective.separations.covariances)
        score_variance = objective.score_variance(table, jacobian.reshape(len(x), len(table)))
        if score_variance is None:
            has_error = np.zeros_like(has_error)
            notes.append("The record is too short for standard errors, which need 20 time steps.")
        else:
            if np.isfinite(hessian.gain):
                penalty = np.trace(score_variance @ x_covariance)
                criteria["clic"] = 2 * float(penalty - optimiser.value)
            x_covariance = x_covariance @ score_variance @ x_covariance

    names = np.array(vector.names, object)
    converged = hessian.gain < _MAX_REMAINING_GAIN
    if not converged:
        notes.append("The search did not converge: it found no clear maximum. Try a simpler model.")
    elif len(undetermined := names[~hessian.determined & ~vector.at_bound(x)]):
        notes.append(f"The data do not determine {listing(map(vector.label, undetermined))}.")

    # The delta method carries the covariance of x over to the parameters themselves.
    derivatives = vector.derivatives(x)
    matrix = (x_covariance * np.outer(derivatives, derivatives))[np.ix_(has_error, has_error)]
    bounds = zip(vector.values(vector.lower), vector.values(vector.upper), strict=True)
    return CovarianceEstimate(
        covariance=vector.final(x),
        objective=optimiser.value,
        objective_name=name,
        converged=converged,
        notes=tuple(notes),
        uncertainty=pd.DataFrame(matrix, names[has_error], names[has_error]),
        limits=dict(zip(vector.names, bounds, strict=True)),
        criteria=criteria,
    )
