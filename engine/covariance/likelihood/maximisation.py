"""Maximising any of the likelihoods, with the uncertainty of the result."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.optimize import OptimizeResult, minimize

from engine.covariance.families.classical import Covariance
from engine.covariance.likelihood.pairwise import Pairwise
from engine.covariance.likelihood.separations import Objective
from engine.covariance.parameters import Vector
from engine.errors import FitError, listing
from engine.numerics.arrays import Floats
from engine.numerics.curvature import Peak

SINGULAR = "The covariance matrix is singular. Let the model have a nugget, or a rougher shape."
_STEP = 1e-4


@dataclass(frozen=True)
class Estimate:
    """A covariance and its objective. `uncertainty` is the covariance matrix of the parameters
    that have a standard error; `limits` holds the bounds of all that were estimated.
    """

    covariance: Covariance
    objective: float
    objective_name: str
    converged: bool = True
    notes: tuple[str, ...] = ()
    uncertainty: pd.DataFrame = field(default_factory=pd.DataFrame)
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)
    criteria: dict[str, float] = field(default_factory=dict)


class _Surface:
    """An objective as a function of x. It remembers the highest point so far."""

    def __init__(self, objective: Objective, vector: Vector) -> None:
        self.objective, self.vector, self.table = (
            objective,
            vector,
            objective.separations.covariances,
        )
        self.height, self.x, self.gradient = -np.inf, np.empty(0), np.empty(0)

    def at(self, x: Floats) -> tuple[float, Floats]:
        value, slopes = self.objective.evaluate(self.table(self.vector.covariance(x)))
        return value, self.vector.jacobian(x, lambda covariance: self.table(covariance) @ slopes)

    def descent(self, x: Floats) -> tuple[float, Floats]:
        try:
            value, gradient = self.at(x)
        except np.linalg.LinAlgError:  # a finite wall, from which the line search can step back
            return min(1e3 - self.height, 1e30), np.zeros(len(x))
        if value > self.height:
            self.height, self.x, self.gradient = value, x.copy(), gradient
        return -value, -gradient

    def climb(self, start: Floats, tolerance: float) -> None:
        heights: list[float] = []

        def stop_when_level(intermediate_result: OptimizeResult) -> None:
            heights.append(-intermediate_result.fun * scale)
            if len(heights) > 5 and heights[-1] - heights[-6] < tolerance:
                raise StopIteration

        if not len(start):
            self.descent(start)
            return
        # Scaled to a first gradient of 1, the first step has a sensible length.
        scale = max(float(np.linalg.norm(self.descent(start)[1])), 1.0)
        minimize(
            lambda x: tuple(part / scale for part in self.descent(x)),
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([self.vector.lower, self.vector.upper]),
            callback=stop_when_level,
            options={"maxcor": 30, "maxiter": 500, "ftol": 1e-15, "gtol": 1e-4 / scale},
        )

    def peak(self) -> Peak:
        inside, hessian = ~self.vector.at_bound(self.x), np.zeros((len(self.x),) * 2)
        for at in np.flatnonzero(inside):
            hessian[at] = (
                self.gradient - self.at(self.x + _STEP * np.eye(len(inside))[at])[1]
            ) / _STEP
        return Peak.of(self.gradient, (hessian + hessian.T) / 2, inside)


def maximise(
    objective: Objective, vector: Vector, start: Covariance, name: str, coefficients: int
) -> Estimate:
    """Climb from `start`. `coefficients` of the trend count in the AIC."""
    surface, is_pairwise = _Surface(objective, vector), isinstance(objective, Pairwise)
    try:
        surface.climb(vector.of(start), 1e-7 if is_pairwise else 2e-3)
        if not np.isfinite(surface.height):
            raise FitError(SINGULAR)
        if (peak := surface.peak()).gain > 0.05:  # quasi-Newton searches can stall on a ridge
            surface.climb(surface.x, 1e-7 if is_pairwise else 1e-4)
            peak = surface.peak()
    except np.linalg.LinAlgError:
        raise FitError(SINGULAR) from None
    x, spread, notes = surface.x, peak.covariance, vector.bound_notes(surface.x)
    criteria, known = {"aic": 2 * (len(x) + coefficients - surface.height)}, peak.determined
    if isinstance(objective, Pairwise):
        table = surface.table(vector.covariance(x))
        score = objective.score_variance(
            table, vector.jacobian(x, surface.table).reshape(len(x), len(table))
        )
        if score is None:
            criteria, known = {}, np.zeros_like(known)
            notes.append("The record is too short for standard errors, which need 20 time steps.")
        else:
            criteria = (
                {"clic": 2 * float(np.trace(score @ spread) - surface.height)}
                if np.isfinite(peak.gain)
                else {}
            )
            spread = spread @ score @ spread
    names, converged = np.array(vector.names, object), peak.gain < 0.05
    if not converged:
        notes.append("The search did not converge: it found no clear maximum. Try a simpler model.")
    elif len(flat := names[~peak.determined & ~vector.at_bound(x)]):
        notes.append(f"The data do not determine {listing(map(vector.label, flat))}.")
    natural = (spread * np.outer(vector.slopes(x), vector.slopes(x)))[np.ix_(known, known)]
    limits = dict(
        zip(
            vector.names,
            zip(vector.values(vector.lower), vector.values(vector.upper), strict=True),
            strict=True,
        )
    )
    uncertainty = pd.DataFrame(natural, names[known], names[known])
    return Estimate(
        vector.final(x),
        surface.height,
        name,
        converged,
        tuple(notes),
        uncertainty,
        limits,
        criteria,
    )
