"""The global search over component shapes and starting points.

Every combination of the basic shapes is started from many points, and the poorer starts are dropped
in rounds. A local search then changes one component at a time, until nothing improves the fit.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy.optimize import brentq

from engine.covariance.families.shapes import Shape, correlation
from engine.covariance.least_squares.variable_projection import (
    TABLE_ARGUMENTS,
    LeastSquaresProblem,
    minimise_each,
)
from engine.numerics.arrays import Floats, Integers

# Every combination of the first three is tried. The rest are swapped in one component at a time.
CANDIDATES: list[tuple[Shape, float | None]] = [
    ("exponential", None),
    ("spherical", None),
    ("gaussian", None),
    *(("matern", smoothness) for smoothness in (0.3, 0.4, 0.6, 0.7, 0.8, 1.0, 1.5, 2.5)),
    ("cubic", None),
    *(("powered-exponential", power) for power in (0.5, 1.0, 1.5)),
    *(("cauchy", power) for power in (0.5, 1.0, 3.0)),
]
# The shapes that "auto" tries.
AUTOMATIC_SHAPES = ("exponential", "spherical", "gaussian", "matern")
_BASIC_COUNT = 3
_STARTS = 48
# For each round: how many starts of each combination of shapes go on, for how many iterations.
_ROUNDS = ((6, 3), (2, 10))
_FINALISTS = 6
_MAX_ITERATIONS = 500
# Costs closer than this share are a tie, which the earlier candidate wins.
_TIE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Optimum:
    """The best shapes (indices into CANDIDATES) and nonlinear parameters found."""

    shapes: Integers
    theta: Floats
    cost: float
    converged: bool


@cache
def decay_lengths() -> Floats:
    """Where each candidate falls to 1/e. Ranges in this measure carry over between shapes."""

    def excess(r: float, shape: Shape, smoothness: float | None) -> float:
        return float(correlation(shape, np.asarray(r), smoothness) - np.exp(-1))

    return np.array([brentq(excess, 0.01, 100, args=candidate) for candidate in CANDIDATES])


@cache
def shape_tables() -> Floats:
    """Every candidate's correlation at TABLE_ARGUMENTS decay lengths."""
    return np.array(
        [
            correlation(shape, TABLE_ARGUMENTS * length, smoothness)
            for (shape, smoothness), length in zip(CANDIDATES, decay_lengths(), strict=True)
        ]
    )


def search(problem: LeastSquaresProblem, choices: list[list[int]]) -> Optimum:
    """The best fit, where `choices` lists the candidates allowed for space, time and joint."""
    first = [
        [c for c in allowed if c < _BASIC_COUNT] or [allowed[len(allowed) // 2]]
        for allowed in choices
    ]
    best = _multistart(problem, np.array(list(product(*first))))
    while True:
        shapes, thetas = _neighbours(problem, best, choices)
        candidate = _polish(problem, shapes, thetas, minimise_each(problem, shapes, thetas, 8)[0])
        if not candidate.cost < best.cost * (1 - _TIE_TOLERANCE) - 1e-16:
            return best
        best = candidate


def _multistart(problem: LeastSquaresProblem, combinations: Integers) -> Optimum:
    """Start each combination of shapes from many points, and follow the promising ones."""
    count = len(combinations)
    effort = 4 if count < 9 else 1  # few combinations leave time for more starts
    thetas = np.tile(_starts(problem, _STARTS * effort), (count, 1))
    shapes = np.repeat(combinations, len(thetas) // count, axis=0)
    costs, _ = minimise_each(problem, shapes, thetas, 0)
    for survivors, iterations in _ROUNDS:
        by_combination = costs.reshape(count, -1)
        ranks = np.argsort(by_combination, axis=1, kind="stable")
        ranks = ranks[:, : survivors * effort]
        kept = (ranks + np.arange(count)[:, None] * by_combination.shape[1]).ravel()
        shapes, thetas = shapes[kept], thetas[kept]
        costs, _ = minimise_each(problem, shapes, thetas, iterations)
    return _polish(problem, shapes, thetas, costs)


def _neighbours(
    problem: LeastSquaresProblem, best: Optimum, choices: list[list[int]]
) -> tuple[Integers, Floats]:
    """Starts that differ from `best` in one component: in its shape, or in its range too.

    Other ranges are needed because a component whose sill is 0 has no gradient.
    """
    trials = []
    for part, allowed in enumerate(choices):
        scattered = np.unique(np.linspace(problem.lower[part], problem.upper[part], 7)[1:-2])
        for candidate in allowed:
            is_basic = candidate < _BASIC_COUNT or candidate == best.shapes[part]
            for length in [best.theta[part], *(scattered if is_basic else [])]:
                shapes, theta = best.shapes.copy(), best.theta.copy()
                shapes[part], theta[part] = candidate, length
                trials.append((shapes, theta))
    return np.array([shapes for shapes, _ in trials]), np.array([theta for _, theta in trials])


def _polish(
    problem: LeastSquaresProblem, shapes: Integers, thetas: Floats, costs: Floats
) -> Optimum:
    """Run the best few starts to convergence, and return the best result."""
    rounded_costs = np.round(np.log(costs + 1e-16) / _TIE_TOLERANCE)
    kept = np.sort(np.argsort(rounded_costs, kind="stable")[:_FINALISTS])
    shapes, thetas = shapes[kept], thetas[kept]
    costs, converged = minimise_each(problem, shapes, thetas, _MAX_ITERATIONS)
    winner = np.argmax(costs <= costs.min() * (1 + _TIE_TOLERANCE) + 1e-16)
    return Optimum(shapes[winner], thetas[winner], float(costs[winner]), bool(converged[winner]))


def _starts(problem: LeastSquaresProblem, count: int) -> Floats:
    """Evenly scattered points (a Kronecker sequence) in the likelier part of the bounds."""
    unit = np.arange(1, count + 1)[:, None] * np.sqrt([2, 3, 5, 7, 11, 13]) % 1
    low = np.array([0.0, 0.0, 0.1, 0.25, 0.0, 0.0])
    high = np.array([0.7, 0.7, 0.8, 0.75, 0.5, 0.5])
    return problem.lower + (low + unit * (high - low)) * (problem.upper - problem.lower)
