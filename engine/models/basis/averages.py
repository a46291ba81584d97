"""Long-term averages (26), and predictors of exp(y) for points and averages (27-33)."""

import numpy as np

from engine.models.basis.kriging import BasisKriging, Moments
from engine.numerics.arrays import Floats

_ROWS_AT_ONCE = 500


def log_gaussian(moments: Moments) -> dict[str, Floats]:
    """The unbiased and the minimum-MSPE predictor of exp(y), and their MSPE, at each point."""
    lagrange, variance = moments.lagrange, moments.variance
    unbiased = np.exp(moments.mean + variance / 2 - lagrange)
    scale = unbiased**2 * np.exp(moments.prior)
    return {
        "exp_mean": unbiased,
        "exp_mspe": scale * relative_mspe(variance, lagrange, lagrange),
        "exp_mean_new": unbiased * np.exp(moments.nugget / 2),
        "exp_min_mspe_mean": unbiased * np.exp(-lagrange),
        "exp_min_mspe": scale * relative_mspe(variance),
    }


def relative_mspe(
    covariance: Floats, first: Floats | float = 0.0, second: Floats | float = 0.0
) -> Floats:
    """The bracket of (31) and (33): 1 - exp(-C) (exp Λ + exp Λᵀ - exp(Λ + Λᵀ))."""
    return np.asarray(
        np.exp(-covariance) * np.expm1(first) * np.expm1(second) - np.expm1(-covariance)
    )


def average(kriging: BasisKriging, exponentiate: bool) -> dict[str, float]:
    """The averages over all target times, for a `kriging` of one site."""
    moments = kriging.moments()
    variance, noise = kriging.average_variances()
    variance += np.sum(moments.unexplained.mean(axis=0) ** 2)
    count = len(kriging.rows)
    variance += sum(np.sum(kriging.forecast_covariance(rows)) for rows in _chunks(count)) / count**2
    result = {
        "regression": moments.regression.mean(),
        "with_fields": moments.with_fields.mean(),
        "mean": moments.mean.mean(),
        "variance": variance,
        "variance_new": variance + noise,
    }
    if exponentiate:
        points = log_gaussian(moments)
        result |= {name: array.mean() for name, array in points.items() if "mean" in name}
        result["exp_mspe"], result["exp_min_mspe"] = average_mspe(
            kriging, moments, points["exp_mean"][:, 0]
        )
    return result


def average_mspe(kriging: BasisKriging, moments: Moments, expected: Floats) -> tuple[float, float]:
    """Equation (33) for the unbiased and the minimum-MSPE predictor. `expected` is E exp(y)."""
    f = kriging.targets.functions
    design = moments.design[:, 0]
    unexplained = moments.unexplained[:, 0]
    totals = np.zeros(2)
    for rows in _chunks(len(f)):
        errors, residual_prior = kriging.covariances(rows)
        added = kriging.forecast_covariance(rows)
        covariance = errors + unexplained[rows] @ unexplained.T + added
        prior = np.exp(f[rows] * kriging.field_priors[:, 0] @ f.T + residual_prior + added)
        lagrange = unexplained[rows] @ design.T, design[rows] @ unexplained.T
        for at, bracket in enumerate(
            (relative_mspe(covariance, *lagrange), relative_mspe(covariance))
        ):
            totals[at] += expected[rows] @ (prior * bracket) @ expected
    return totals[0] / len(f) ** 2, totals[1] / len(f) ** 2


def _chunks(count: int) -> list[slice]:
    return [slice(start, start + _ROWS_AT_ONCE) for start in range(0, count, _ROWS_AT_ONCE)]
