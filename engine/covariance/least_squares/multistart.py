"""The search over component shapes and starting points."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy.optimize import brentq

from engine.covariance.families.shapes import Shape, correlation
from engine.covariance.least_squares.variable_projection import (
    TABLE_ARGUMENTS,
    Problem,
    descend_all,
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
# The shapes that are tried unasked.
AUTOMATIC = ("exponential", "spherical", "gaussian", "matern")
_BASIC = 3
_STARTS = 48
# Rounds of a race: how many trials of each combination of shapes go on, for how many iterations.
_ROUNDS = ((6, 3), (2, 10))
_FINALISTS = 6
_MAX_ITERATIONS = 500
# Costs closer than this share are a tie, which the earlier candidate wins.
_TIE = 1e-6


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


def search(problem: Problem, choices: list[list[int]]) -> Optimum:
    """The best fit, where `choices` lists the candidates allowed for space, time and joint."""
    first = [
        [c for c in allowed if c < _BASIC] or [allowed[len(allowed) // 2]] for allowed in choices
    ]
    best = _race(problem, np.array(list(product(*first))))
    while True:
        shapes, thetas = _variations(problem, best, choices)
        challenger = _finish(problem, shapes, thetas, descend_all(problem, shapes, thetas, 8)[0])
        if not challenger.cost < best.cost * (1 - _TIE) - 1e-16:
            return best
        best = challenger


def _race(problem: Problem, combinations: Integers) -> Optimum:
    """Start each combination of shapes from many points, and follow the promising ones."""
    count = len(combinations)
    thetas = np.tile(_starts(problem, _STARTS * (4 if count < 9 else 1)), (count, 1))
    shapes = np.repeat(combinations, len(thetas) // count, axis=0)
    costs, _ = descend_all(problem, shapes, thetas, 0)
    for survivors, iterations in _ROUNDS:
        by_combination = costs.reshape(count, -1)
        ranks = np.argsort(by_combination, axis=1, kind="stable")
        ranks = ranks[:, : survivors * (4 if count < 9 else 1)]
        kept = (ranks + np.arange(count)[:, None] * by_combination.shape[1]).ravel()
        shapes, thetas = shapes[kept], thetas[kept]
        costs, _ = descend_all(problem, shapes, thetas, iterations)
    return _finish(problem, shapes, thetas, costs)


def _variations(
    problem: Problem, best: Optimum, choices: list[list[int]]
) -> tuple[Integers, Floats]:
    """Change one component: its shape, or its range too, as descent cannot revive a sill of 0."""
    trials = []
    for part, allowed in enumerate(choices):
        scattered = np.unique(np.linspace(problem.lower[part], problem.upper[part], 7)[1:-2])
        for candidate in allowed:
            is_basic = candidate < _BASIC or candidate == best.shapes[part]
            for length in [best.theta[part], *(scattered if is_basic else [])]:
                shapes, theta = best.shapes.copy(), best.theta.copy()
                shapes[part], theta[part] = candidate, length
                trials.append((shapes, theta))
    return np.array([shapes for shapes, _ in trials]), np.array([theta for _, theta in trials])


def _finish(problem: Problem, shapes: Integers, thetas: Floats, costs: Floats) -> Optimum:
    tied = np.round(np.log(costs + 1e-16) / _TIE)
    kept = np.sort(np.argsort(tied, kind="stable")[:_FINALISTS])
    shapes, thetas = shapes[kept], thetas[kept]
    costs, converged = descend_all(problem, shapes, thetas, _MAX_ITERATIONS)
    winner = np.argmax(costs <= costs.min() * (1 + _TIE) + 1e-16)
    return Optimum(shapes[winner], thetas[winner], float(costs[winner]), bool(converged[winner]))


def _starts(problem: Problem, count: int) -> Floats:
    """Evenly scattered points (a Kronecker sequence) in the likelier part of the bounds."""
    unit = np.arange(1, count + 1)[:, None] * np.sqrt([2, 3, 5, 7, 11, 13]) % 1
    low = np.array([0.0, 0.0, 0.1, 0.25, 0.0, 0.0])
    high = np.array([0.7, 0.7, 0.8, 0.75, 0.5, 0.5])
    return problem.lower + (low + unit * (high - low)) * (problem.upper - problem.lower)
