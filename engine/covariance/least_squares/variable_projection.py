"""The compiled inner loop of variogram fitting: variable projection.

A variogram is written as Σ_k c_k · (1 - Π of some factors), with c_k ≥ 0. Given the few nonlinear
parameters θ, the best c is a non-negative linear fit, so Levenberg-Marquardt searches θ alone.
Shapes come as look-up tables, which keeps their formulas out of compiled code.
"""

from typing import NamedTuple

import numpy as np

from engine.numerics.arrays import Flags, Floats, Integers
from engine.numerics.compiling import jit

# Factors. The first three are correlations; the last two are 1 at zero separation and 0 elsewhere.
SPACE, TIME, JOINT, SAME_SITE, SAME_TIME = range(5)
# θ holds the log range of SPACE, TIME and JOINT at those indices, and then these.
LOG_ANISOTROPY, SPACE_NUGGET_SHARE, TIME_NUGGET_SHARE = 3, 4, 5

# The tables are evenly spaced in √(r / (1 + r)), which covers every r ≥ 0 and is densest near 0.
_TABLE_SIZE = 8_192
_NODES = np.linspace(0, 1 - 1e-9, _TABLE_SIZE + 1) ** 2
TABLE_ARGUMENTS = _NODES / (1 - _NODES)


class LeastSquaresProblem(NamedTuple):
    """The fit of one family to one sample variogram, with everything scaled to about 1."""

    distance: Floats
    lag: Floats
    gamma: Floats
    root_weight: Floats
    tables: Floats  # (shape, TABLE_ARGUMENTS)
    terms: Flags  # (term, factor)
    floors: Floats  # the lower bound of c for each term
    lower: Floats  # bounds of θ; equal bounds fix a parameter
    upper: Floats


@jit(inline="always")
def _interpolate(table: Floats, r: float) -> float:
    """A tabulated correlation at r, by linear interpolation."""
    position = np.sqrt(r / (1 + r)) * _TABLE_SIZE
    below = min(int(position), _TABLE_SIZE - 1)
    return float(table[below] + (position - below) * (table[below + 1] - table[below]))


@jit()
def _solve(matrix: Floats, rhs: Floats, active: Flags) -> Floats:
    """Solve a small positive definite system for the active unknowns; the others are 0."""
    size = len(rhs)
    a, x = matrix.copy(), rhs.copy()
    for i in range(size):
        if active[i]:
            a[i, i] = max(a[i, i], 1e-13 * matrix[i, i] + 1e-300)
            for j in range(i + 1, size):
                if active[j]:
                    ratio = a[j, i] / a[i, i]
                    x[j] -= ratio * x[i]
                    for k in range(i, size):
                        a[j, k] -= ratio * a[i, k]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            x[i] -= a[i, j] * x[j]
        x[i] = x[i] / a[i, i] if active[i] else 0.0
    return x


@jit()
def non_negative_least_squares(gram: Floats, rhs: Floats) -> Floats:
    """Minimise ½ cᵀ·gram·c - rhsᵀc over c ≥ 0, by Lawson and Hanson's active set."""
    size = len(rhs)
    c, active = np.zeros(size), np.zeros(size, np.bool_)
    for _ in range(4 * size):
        best, steepest = -1, 1e-11
        for i in range(size):
            descent = rhs[i]
            for j in range(size):
                descent -= gram[i, j] * c[j]
            if not active[i] and descent > steepest * (1 + 1e-9):
                best, steepest = i, descent
        if best < 0:
            break
        active[best] = True
        for _ in range(size):
            trial = _solve(gram, rhs, active)
            blocking, step = -1, 1.0
            for i in range(size):
                if active[i] and trial[i] < 0 and c[i] / (c[i] - trial[i]) < step:
                    blocking, step = i, c[i] / (c[i] - trial[i])
            for i in range(size):
                c[i] = max(c[i] + step * (trial[i] - c[i]), 0.0)
            if blocking < 0:
                break
            active[blocking], c[blocking] = False, 0.0
    return c


@jit()
def _columns(problem: LeastSquaresProblem, shapes: Integers, theta: Floats) -> Floats:
    """Each term's weighted variogram at each bin."""
    h, u = problem.distance, problem.lag
    space_rate = np.exp(-theta[SPACE])
    time_rate = np.exp(-theta[TIME])
    joint_rate = np.exp(-theta[JOINT])
    anisotropy = np.exp(theta[LOG_ANISOTROPY])
    space_table = problem.tables[shapes[SPACE]]
    time_table = problem.tables[shapes[TIME]]
    joint_table = problem.tables[shapes[JOINT]]
    factors = np.ones((5, len(h)))
    for b in range(len(h)):
        if h[b] > 0:
            factors[SPACE, b] = (1 - theta[SPACE_NUGGET_SHARE]) * _interpolate(
                space_table, h[b] * space_rate
            )
            factors[SAME_SITE, b] = 0
        if u[b] > 0:
            factors[TIME, b] = (1 - theta[TIME_NUGGET_SHARE]) * _interpolate(
                time_table, u[b] * time_rate
            )
            factors[SAME_TIME, b] = 0
        factors[JOINT, b] = _interpolate(
            joint_table, np.sqrt(h[b] ** 2 + (anisotropy * u[b]) ** 2) * joint_rate
        )
    columns = np.ones((len(problem.terms), len(h)))
    for k in range(len(columns)):
        for f in range(5):
            if problem.terms[k, f]:
                for b in range(len(h)):
                    columns[k, b] *= factors[f, b]
        for b in range(len(h)):
            columns[k, b] = problem.root_weight[b] * (1 - columns[k, b])
    return columns


@jit(fastmath={"reassoc", "contract"})
def _normal_equations(rows: Floats, target: Floats) -> tuple[Floats, Floats]:
    """A Aᵀ and A y, for the matrix A of `rows` and the `target` y."""
    gram = np.empty((len(rows), len(rows)))
    rhs = np.empty(len(rows))
    for i in range(len(rows)):
        total = 0.0
        for b in range(len(target)):
            total += rows[i, b] * target[b]
        rhs[i] = total
        for j in range(i + 1):
            total = 0.0
            for b in range(len(target)):
                total += rows[i, b] * rows[j, b]
            gram[i, j] = gram[j, i] = total
    return gram, rhs


@jit()
def project(
    problem: LeastSquaresProblem, shapes: Integers, theta: Floats
) -> tuple[float, Floats, Floats]:
    """At θ: the sum of squared residuals, the best coefficients and the weighted residuals."""
    columns = _columns(problem, shapes, theta)
    residual = np.empty(len(problem.gamma))
    for b in range(len(residual)):
        residual[b] = problem.root_weight[b] * problem.gamma[b]
        for k in range(len(columns)):
            residual[b] -= problem.floors[k] * columns[k, b]
    gram, rhs = _normal_equations(columns, residual)
    c = non_negative_least_squares(gram, rhs)
    for k in range(len(c)):
        for b in range(len(residual)):
            residual[b] -= c[k] * columns[k, b]
        c[k] += problem.floors[k]
    cost = 0.0
    for value in residual:
        cost += value * value
    return cost, c, residual


@jit()
def _levenberg_marquardt(
    problem: LeastSquaresProblem, shapes: Integers, theta: Floats, iterations: int
) -> tuple[float, bool]:
    """Improve θ in place within its bounds. Returns the cost and whether it converged."""
    lower, upper = problem.lower, problem.upper
    cost, _, residual = project(problem, shapes, theta)
    jacobian = np.zeros((len(theta), len(residual)))
    free = np.zeros(len(theta), np.bool_)
    damping = 1e-2 * cost
    for _ in range(iterations):
        for i in range(len(theta)):
            if lower[i] < upper[i]:
                shifted = theta.copy()
                shifted[i] += 1e-5
                shifted_residual = project(problem, shapes, shifted)[2]
                for b in range(len(residual)):
                    jacobian[i, b] = (residual[b] - shifted_residual[b]) / 1e-5
        gram, downhill = _normal_equations(jacobian, residual)
        for i in range(len(theta)):
            free[i] = theta[i] < upper[i] if downhill[i] > 0 else theta[i] > lower[i]
        decrease = 0.0
        for _ in range(14):
            damped = gram.copy()
            for i in range(len(theta)):
                damped[i, i] += damping
            trial = _solve(damped, downhill, free)
            for i in range(len(theta)):
                trial[i] = min(max(theta[i] + trial[i], lower[i]), upper[i])
            trial_cost, _, trial_residual = project(problem, shapes, trial)
            if trial_cost < cost:
                decrease = cost - trial_cost
                cost = trial_cost
                residual = trial_residual
                for i in range(len(theta)):
                    theta[i] = trial[i]
                damping /= 3
                break
            damping *= 5
        if decrease <= 1e-9 * cost + 1e-18:
            return cost, True
    return cost, False


@jit()
def minimise_each(
    problem: LeastSquaresProblem, shapes: Integers, thetas: Floats, iterations: int
) -> tuple[Floats, Flags]:
    """Improve each row of `thetas` in place, for the same row of `shapes`.

    Returns the cost of each row, and whether it converged.
    """
    costs = np.empty(len(thetas))
    converged = np.zeros(len(thetas), np.bool_)
    for row in range(len(thetas)):
        costs[row], converged[row] = _levenberg_marquardt(
            problem, shapes[row], thetas[row], iterations
        )
    return costs, converged
