"""Penalised iteratively reweighted least squares, with the penalties chosen by REML.

Each round solves (XᵀWX + Σ λⱼ Sⱼ) β = XᵀWz for the working values z. With V the inverse of that
matrix, a block of k coefficients has k - λ tr(V S) effective ones, and the Fellner-Schall update
sets λ to their number times the dispersion, over βᵀSβ.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from engine.errors import FitError
from engine.models.glm.families import Family, likeliest_size
from engine.numerics.arrays import Floats

_MAX_ROUNDS, _MAX_UPDATES = 60, 40


@dataclass(frozen=True)
class Block:
    """Some columns, and the positive definite penalty on their coefficients."""

    columns: slice
    penalty: Floats


@dataclass(frozen=True)
class Response:
    """Values, as shares of their `trials`, and the `offset` in the link."""

    values: Floats
    trials: Floats
    offset: Floats


@dataclass(frozen=True)
class Solution:
    """`inverse` is V, and `effective` holds each block's effective number of coefficients.

    It `is_separated` if some fitted means have run to the edge of their range.
    """

    family: Family
    coefficients: Floats
    inverse: Floats
    strengths: Floats
    effective: Floats
    freedom: float
    deviance: float
    pearson: float
    converged: bool
    is_separated: bool = False


def solve(x: Floats, response: Response, family: Family, blocks: Sequence[Block] = ()) -> Solution:
    """Columns in no block are unpenalised, and must not repeat one another."""
    y, trials, offset = response.values, response.trials, response.offset
    # Orthogonal columns keep products of raw coordinates from spoiling the normal equations.
    turn = np.eye(x.shape[1])
    free = np.setdiff1d(
        np.arange(len(turn)), [i for b in blocks for i in range(len(turn))[b.columns]]
    )
    turn[np.ix_(free, free)] = solve_triangular(np.linalg.qr(x[:, free], "r"), np.eye(len(free)))
    x = x @ turn
    level = np.average(y, weights=trials)
    start = (y + 0.5 / trials) / (1 + 1 / trials) if family.name == "binomial" else (y + level) / 2
    linear = family.glm.link(
        start if family.name == "gaussian" else np.maximum(start, 1e-3 * level or 1e-3)
    )
    strengths, coefficients, weights, gram = np.ones(len(blocks)), None, np.empty(0), turn
    converged, deviance = False, np.inf
    for _ in range(_MAX_ROUNDS):
        earlier, (weights, z) = weights, working(family, linear, response)
        if len(earlier) != len(weights) or not np.allclose(earlier, weights, 1e-12, 0):
            rooted = x * np.sqrt(weights)[:, None]
            gram = rooted.T @ rooted
        problem = _Working(gram, x.T @ (weights * z), float(weights @ z**2), len(z), blocks)
        strengths, proposed, inverse, effective = problem.settle(strengths, family.has_dispersion)
        coefficients = _step(
            x, response, family, coefficients, proposed, problem.penalty(strengths)
        )
        before, linear = linear, x @ coefficients + offset
        if family.name == "negative-binomial":
            family = replace(family, size=likeliest_size(y, family.mean(linear)))
        last, deviance = deviance, _deviance(family, linear, response)
        tolerance = 1e-4 if blocks else 1e-7
        is_still = np.abs(linear - before).max() <= tolerance * (np.abs(linear).max() or 1)
        if converged := bool(is_still or abs(last - deviance) <= tolerance**2 * 100 * deviance):
            break
    assert coefficients is not None
    freedom = len(y) - len(free) - effective.sum()
    if freedom < 1:
        raise FitError(f"{len(y):,} values are too few for these terms.")
    pearson = float(np.sum(pearson_residuals(family, linear, response) ** 2))
    mean = family.mean(linear)
    room = np.minimum(mean, 1 - mean) if family.name == "binomial" else mean
    return Solution(
        replace(family, dispersion=float(pearson / freedom) if family.has_dispersion else 1.0),
        turn @ coefficients,
        turn @ inverse @ turn.T,
        strengths,
        effective,
        float(freedom),
        deviance,
        pearson,
        converged,
        family.name not in ("gaussian", "gamma") and bool(room.min() < 1e-10),
    )


def working(family: Family, linear: Floats, response: Response) -> tuple[Floats, Floats]:
    """The weights W, and the working values z less the offset."""
    mean = family.mean(linear)
    slope = {"gaussian": np.ones(len(mean)), "binomial": mean * (1 - mean)}.get(family.name, mean)
    weights = response.trials * slope * (slope / np.maximum(family.glm.variance(mean), 1e-300))
    return weights, linear - response.offset + (response.values - mean) / slope


def pearson_residuals(family: Family, linear: Floats, response: Response) -> Floats:
    """Each residual over the square root of the family's variance function."""
    mean = family.mean(linear)
    variance = np.maximum(family.glm.variance(mean), 1e-300) / response.trials
    return np.asarray((response.values - mean) / np.sqrt(variance))


def deviance_residuals(family: Family, linear: Floats, response: Response) -> Floats:
    """The signed square root of each value's share of the deviance."""
    return np.asarray(family.glm.resid_dev(response.values, family.mean(linear), response.trials))


def _deviance(family: Family, linear: Floats, response: Response) -> float:
    with np.errstate(all="ignore"):
        return float(np.sum(deviance_residuals(family, linear, response) ** 2))


def _step(
    x: Floats, response: Response, family: Family, old: Floats | None, new: Floats, penalty: Floats
) -> Floats:
    """Halve the step until the penalised deviance does not rise."""

    def cost(coefficients: Floats) -> float:
        linear = x @ coefficients + response.offset
        return _deviance(family, linear, response) + float(coefficients @ penalty @ coefficients)

    if old is None:
        return new
    limit = cost(old) * (1 + 1e-10)
    for _ in range(30):
        if cost(new) <= limit:
            break
        new = (old + new) / 2
    return new


@dataclass(frozen=True)
class _Working:
    """One round's weighted least squares, as XᵀWX, XᵀWz and zᵀWz."""

    gram: Floats
    pull: Floats
    total: float
    n: int
    blocks: Sequence[Block]

    def penalty(self, strengths: Floats) -> Floats:
        matrix = np.zeros_like(self.gram)
        for block, strength in zip(self.blocks, strengths, strict=True):
            matrix[block.columns, block.columns] = strength * block.penalty
        return matrix

    def settle(
        self, strengths: Floats, has_dispersion: bool
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The strengths λ, with β, V and the effective numbers that they give."""
        usual = np.array(
            [np.trace(self.gram[b.columns, b.columns]) / np.trace(b.penalty) for b in self.blocks]
        )
        last = np.full(len(self.blocks), np.inf)
        for update in range(_MAX_UPDATES):
            strengths = np.clip(strengths, 1e-8 * usual, 1e12 * usual)
            coefficients, inverse, effective = self._solve(strengths)
            if np.all(np.abs(effective - last) < 2e-3) or update == _MAX_UPDATES - 1:
                break
            squares = self.total - coefficients @ (2 * self.pull - self.gram @ coefficients)
            freedom = (
                self.n - len(self.gram) + sum(len(b.penalty) for b in self.blocks) - effective.sum()
            )
            dispersion = max(float(squares), 0) / max(freedom, 1) if has_dispersion else 1.0
            rough = [
                coefficients[b.columns] @ b.penalty @ coefficients[b.columns] for b in self.blocks
            ]
            strengths = dispersion * np.maximum(effective, 1e-9) / np.maximum(rough, 1e-200)
            last = effective
        return strengths, coefficients, inverse, effective

    def _solve(self, strengths: Floats) -> tuple[Floats, Floats, Floats]:
        try:
            factor = cho_factor(self.gram + self.penalty(strengths))
        except (np.linalg.LinAlgError, ValueError):
            raise FitError(
                "The coefficients grow without limit: some terms predict the values exactly. "
                "Use fewer terms."
            ) from None
        inverse = cho_solve(factor, np.eye(len(self.gram)))
        effective = [
            len(block.penalty)
            - strength * np.vdot(inverse[block.columns, block.columns], block.penalty)
            for block, strength in zip(self.blocks, strengths, strict=True)
        ]
        return cho_solve(factor, self.pull), inverse, np.array(effective)
