"""Global kriging: one Cholesky factor of the covariance among all observations."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf

from engine.data.points import Points
from engine.errors import FitError
from engine.models.kriging.equations import ConditioningData
from engine.numerics.arrays import Floats, Integers
from engine.numerics.cholesky import MIN_PIVOT
from engine.parallel.cancellation import checkpoint

MAX_VALUES = 10_000
_BATCH_SIZE = 256


def check_size(count: int) -> None:
    """Refuse a data set whose covariance matrix would be too large."""
    if count > MAX_VALUES:
        raise FitError(
            f"Kriging from all {count:,} values needs a matrix of {8 * count**2 / 1e9:,.1f} GB; "
            f"the limit is {MAX_VALUES:,} values. Set a number of neighbours, such as 50."
        )


def dense_products(
    conditioning: ConditioningData, targets: Points
) -> Iterator[tuple[slice, Floats, list[str]]]:
    """For batches of targets: their rows, the inner products of (c, z, F), and no problems."""
    factor = cholesky(conditioning)
    columns = solve_triangular(factor, conditioning.columns, lower=True, check_finite=False)
    for rows in batches(targets):
        checkpoint()
        between = conditioning.between(
            conditioning.points, targets.take(rows), noise=conditioning.noise
        )
        c = solve_triangular(factor, between, lower=True, check_finite=False)
        yield rows, inner_products(c, columns), []


def dense_left_out(conditioning: ConditioningData, index: Integers) -> tuple[Floats, Floats]:
    """Krige the observations in `index`, each from all the others.

    mean = zᵢ − (Πz)ᵢ / Πᵢᵢ,    variance = 1 / Πᵢᵢ,    Π = Σ⁻¹ − Σ⁻¹F (FᵀΣ⁻¹F)⁻¹ FᵀΣ⁻¹

    The variance is returned without that of the observation's own known error.
    """
    factor = cholesky(conditioning)
    selection = np.zeros((len(conditioning.points), len(index)))
    selection[index, np.arange(len(index))] = 1
    columns, c = (
        solve_triangular(factor, a, lower=True) for a in (conditioning.columns, selection)
    )
    axes = np.linalg.qr(columns[:, 1:])[0]
    c -= axes @ (axes.T @ c)
    precision = np.sum(c**2, axis=0)
    variance = 1 / precision - conditioning.noise
    if conditioning.error_variances is not None:
        variance = np.maximum(variance - conditioning.error_variances[index], 0)
    return conditioning.columns[index, 0] - columns[:, 0] @ c / precision, variance


def inner_products(c: Floats, columns: Floats) -> Floats:
    """For each whitened column of `c`, its inner products and those of the whitened `columns`."""
    products = np.empty((c.shape[1], *(1 + columns.shape[1],) * 2))
    products[:, 0, 0] = np.sum(c**2, axis=0)
    products[:, 0, 1:] = products[:, 1:, 0] = c.T @ columns
    products[:, 1:, 1:] = columns.T @ columns
    return products


def batches(points: Points) -> list[slice]:
    """Slices that divide the points into small batches."""
    return [slice(start, start + _BATCH_SIZE) for start in range(0, len(points), _BATCH_SIZE)]


def cholesky(conditioning: ConditioningData) -> Floats:
    """The lower factor of the covariance among all observations."""
    check_size(len(conditioning.points))
    matrix = np.empty((len(conditioning.points),) * 2, order="F")
    for rows in batches(conditioning.points):
        checkpoint()
        below = slice(rows.start, None)  # the upper triangle is never read
        matrix[below, rows] = conditioning.between(
            conditioning.points.take(below), conditioning.points.take(rows)
        )
    if conditioning.error_variances is not None:
        matrix[np.diag_indices(len(matrix))] += conditioning.error_variances
    factor, failed_at = dpotrf(matrix, lower=True, overwrite_a=True)
    small_pivots = np.flatnonzero(
        np.diag(factor) ** 2 <= MIN_PIVOT * conditioning.covariance.variance
    )
    if failed_at or len(small_pivots):
        at_fault = [failed_at - 1] if failed_at else small_pivots
        raise FitError(conditioning.singular(np.unique(conditioning.points.site[at_fault])))
    return np.asarray(factor)
