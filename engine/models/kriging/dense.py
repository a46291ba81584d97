"""Global kriging: one Cholesky factor of the covariance among all observations."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf

from engine.data.points import Points
from engine.errors import FitError
from engine.models.kriging.equations import Known
from engine.numerics.arrays import Floats, Integers
from engine.numerics.cholesky import LEAST_PIVOT

MAX_VALUES = 10_000
_BATCH = 256


def check_size(count: int) -> None:
    """Refuse a data set whose covariance matrix would be too large."""
    if count > MAX_VALUES:
        raise FitError(
            f"Kriging from all {count:,} values needs a matrix of {8 * count**2 / 1e9:,.1f} GB; "
            f"the limit is {MAX_VALUES:,} values. Set a number of neighbours, such as 50."
        )


def dense_products(known: Known, targets: Points) -> Iterator[tuple[slice, Floats, list[str]]]:
    """For batches of targets: their rows, the inner products of (c, z, F), and no problems."""
    factor = cholesky(known)
    columns = solve_triangular(factor, known.columns, lower=True, check_finite=False)
    for rows in batches(targets):
        between = known.between(known.points, targets.take(rows), noise=known.noise)
        c = solve_triangular(factor, between, lower=True, check_finite=False)
        yield rows, inner_products(c, columns), []


def dense_left_out(known: Known, index: Integers) -> tuple[Floats, Floats]:
    """Kriging of some observations from all others: z - (Πz)ᵢ / Πᵢᵢ with variance 1 / Πᵢᵢ, where
    Π = Σ⁻¹ - Σ⁻¹F (FᵀΣ⁻¹F)⁻¹ FᵀΣ⁻¹.
    """
    factor, picks = cholesky(known), np.zeros((len(known.points), len(index)))
    picks[index, np.arange(len(index))] = 1
    columns, c = (solve_triangular(factor, a, lower=True) for a in (known.columns, picks))
    axes = np.linalg.qr(columns[:, 1:])[0]
    c -= axes @ (axes.T @ c)
    precision = np.sum(c**2, axis=0)
    return known.columns[index, 0] - columns[:, 0] @ c / precision, 1 / precision - known.noise


def inner_products(c: Floats, columns: Floats) -> Floats:
    """For each whitened column of `c`, its inner products and those of the whitened `columns`."""
    products = np.empty((c.shape[1], *(1 + columns.shape[1],) * 2))
    products[:, 0, 0] = np.sum(c**2, axis=0)
    products[:, 0, 1:] = products[:, 1:, 0] = c.T @ columns
    products[:, 1:, 1:] = columns.T @ columns
    return products


def batches(points: Points) -> list[slice]:
    """The points, a few at a time."""
    return [slice(start, start + _BATCH) for start in range(0, len(points), _BATCH)]


def cholesky(known: Known) -> Floats:
    """The lower factor of the covariance among all observations."""
    check_size(len(known.points))
    matrix = np.empty((len(known.points),) * 2, order="F")
    for rows in batches(known.points):
        below = slice(rows.start, None)  # the upper triangle is never read
        matrix[below, rows] = known.between(known.points.take(below), known.points.take(rows))
    factor, failed_at = dpotrf(matrix, lower=True, overwrite_a=True)
    weak = np.flatnonzero(np.diag(factor) ** 2 <= LEAST_PIVOT * known.covariance.variance)
    if failed_at or len(weak):
        at_fault = [failed_at - 1] if failed_at else weak
        raise FitError(known.singular(np.unique(known.points.site[at_fault])))
    return np.asarray(factor)
