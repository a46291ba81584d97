"""Penalised iteratively reweighted least squares, with the penalties chosen by REML.

Each iteration solves (XᵀWX + Σ λⱼ Sⱼ) β = XᵀWz for the working values z. With V the inverse of that
matrix, a block of k coefficients has k - λ tr(V S) effective ones, and the Fellner-Schall update
sets λ to their number times the dispersion, over βᵀSβ.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from engine.errors import FitError
from engine.models.glm.families import Family, estimate_theta
from engine.numerics.arrays import Floats
from engine.parallel.cancellation import checkpoint

_MAX_ITERATIONS = 60
_MAX_UPDATES = 40


@dataclass(frozen=True)
class PenaltyBlock:
    """Some columns, and the positive definite penalty on their coefficients."""

    columns: slice
    penalty: Floats


@dataclass(frozen=True)
class Response:
    """The `values` as shares of their `trials`, and the `offset` on the scale of the link."""

    values: Floats
    trials: Floats
    offset: Floats


@dataclass(frozen=True)
class PirlsSolution:
    """The result of penalised iteratively reweighted least squares (PIRLS).

    Attributes
    ----------
    family : Family
        The family, with its estimated dispersion or θ.
    coefficients : ndarray
        The estimates β.
    inverse : ndarray
        V = (XᵀWX + Σ λⱼ Sⱼ)⁻¹, which times the dispersion is their covariance matrix.
    strengths : ndarray
        The smoothing parameters λⱼ.
    effective : ndarray
        Each penalised block's effective degrees of freedom.
    freedom : float
        The residual degrees of freedom.
    deviance, pearson : float
        The deviance and Pearson's χ².
    converged : bool
        Whether the iteration converged.
    is_separated : bool
        Whether some fitted means have run to the edge of their range.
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


def solve(
    x: Floats, response: Response, family: Family, blocks: Sequence[PenaltyBlock] = ()
) -> PirlsSolution:
    """Fit the design matrix `x` to a response.

    Columns in none of the `blocks` are unpenalised, and must be linearly independent.
    """
    y = response.values
    trials = response.trials
    offset = response.offset
    # Orthogonal columns keep products of raw coordinates from spoiling the normal equations.
    rotation = np.eye(x.shape[1])
    free = np.setdiff1d(
        np.arange(len(rotation)), [i for b in blocks for i in range(len(rotation))[b.columns]]
    )
    rotation[np.ix_(free, free)] = solve_triangular(
        np.linalg.qr(x[:, free], "r"), np.eye(len(free))
    )
    x = x @ rotation
    mean_value = np.average(y, weights=trials)
    start = (
        (y + 0.5 / trials) / (1 + 1 / trials) if family.name == "binomial" else (y + mean_value) / 2
    )
    linear = family.glm.link(
        start if family.name == "gaussian" else np.maximum(start, 1e-3 * mean_value or 1e-3)
    )
    smoothing_parameters = np.ones(len(blocks))
    coefficients = None
    weights = np.empty(0)
    gram = rotation
    converged, deviance = False, np.inf
    for _ in range(_MAX_ITERATIONS):
        checkpoint()
        previous_weights = weights
        weights, z = working_response(family, linear, response)
        if len(previous_weights) != len(weights) or not np.allclose(
            previous_weights, weights, 1e-12, 0
        ):
            weighted_x = x * np.sqrt(weights)[:, None]
            gram = weighted_x.T @ weighted_x
        problem = _WorkingProblem(gram, x.T @ (weights * z), float(weights @ z**2), len(z), blocks)
        smoothing_parameters, proposed, inverse, effective = problem.select_smoothing(
            smoothing_parameters, family.has_dispersion
        )
        coefficients = _halve_step(
            x, response, family, coefficients, proposed, problem.penalty(smoothing_parameters)
        )
        previous_linear, linear = linear, x @ coefficients + offset
        if family.name == "negative-binomial":
            family = replace(family, size=estimate_theta(y, family.mean(linear)))
        last, deviance = deviance, _deviance(family, linear, response)
        tolerance = 1e-4 if blocks else 1e-7
        is_unchanged = np.abs(linear - previous_linear).max() <= tolerance * (
            np.abs(linear).max() or 1
        )
        if converged := bool(is_unchanged or abs(last - deviance) <= tolerance**2 * 100 * deviance):
            break
    assert coefficients is not None
    freedom = len(y) - len(free) - effective.sum()
    if freedom < 1:
        raise FitError(f"{len(y):,} values are too few for these terms.")
    pearson = float(np.sum(pearson_residuals(family, linear, response) ** 2))
    mean = family.mean(linear)
    margin = np.minimum(mean, 1 - mean) if family.name == "binomial" else mean
    return PirlsSolution(
        replace(family, dispersion=float(pearson / freedom) if family.has_dispersion else 1.0),
        rotation @ coefficients,
        rotation @ inverse @ rotation.T,
        smoothing_parameters,
        effective,
        float(freedom),
        deviance,
        pearson,
        converged,
        family.name not in ("gaussian", "gamma") and bool(margin.min() < 1e-10),
    )


def working_response(family: Family, linear: Floats, response: Response) -> tuple[Floats, Floats]:
    """The weights W, and the working values z − offset."""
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


def _halve_step(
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
class _WorkingProblem:
    """One iteration's weighted least squares, as XᵀWX, XᵀWz and zᵀWz for `n` values."""

    gram: Floats
    information_vector: Floats
    total: float
    n: int
    blocks: Sequence[PenaltyBlock]

    def penalty(self, smoothing_parameters: Floats) -> Floats:
        matrix = np.zeros_like(self.gram)
        for block, smoothing_parameter in zip(self.blocks, smoothing_parameters, strict=True):
            matrix[block.columns, block.columns] = smoothing_parameter * block.penalty
        return matrix

    def select_smoothing(
        self, smoothing_parameters: Floats, has_dispersion: bool
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Iterate the Fellner-Schall update. Returns λ, β, V and the blocks' effective sizes."""
        reference = np.array(
            [np.trace(self.gram[b.columns, b.columns]) / np.trace(b.penalty) for b in self.blocks]
        )
        last = np.full(len(self.blocks), np.inf)
        for update in range(_MAX_UPDATES):
            smoothing_parameters = np.clip(smoothing_parameters, 1e-8 * reference, 1e12 * reference)
            coefficients, inverse, effective = self._solve(smoothing_parameters)
            if np.all(np.abs(effective - last) < 2e-3) or update == _MAX_UPDATES - 1:
                break
            squares = self.total - coefficients @ (
                2 * self.information_vector - self.gram @ coefficients
            )
            freedom = (
                self.n - len(self.gram) + sum(len(b.penalty) for b in self.blocks) - effective.sum()
            )
            dispersion = max(float(squares), 0) / max(freedom, 1) if has_dispersion else 1.0
            roughness = [
                coefficients[b.columns] @ b.penalty @ coefficients[b.columns] for b in self.blocks
            ]
            smoothing_parameters = (
                dispersion * np.maximum(effective, 1e-9) / np.maximum(roughness, 1e-200)
            )
            last = effective
        return smoothing_parameters, coefficients, inverse, effective

    def _solve(self, smoothing_parameters: Floats) -> tuple[Floats, Floats, Floats]:
        try:
            factor = cho_factor(self.gram + self.penalty(smoothing_parameters))
        except (np.linalg.LinAlgError, ValueError):
            raise FitError(
                "The coefficients grow without limit: some terms predict the values exactly. "
                "Use fewer terms."
            ) from None
        inverse = cho_solve(factor, np.eye(len(self.gram)))
        effective = [
            len(block.penalty)
            - smoothing_parameter * np.vdot(inverse[block.columns, block.columns], block.penalty)
            for block, smoothing_parameter in zip(self.blocks, smoothing_parameters, strict=True)
        ]
        return cho_solve(factor, self.information_vector), inverse, np.array(effective)
