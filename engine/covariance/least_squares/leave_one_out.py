"""Judging a spatial covariance by the errors of ordinary kriging, leaving out each value in turn.

The variogram of a survey comes from one realisation of the field. It is noisy enough for a shape
to follow it closely and yet predict badly, so the shape is chosen by these errors instead.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from engine.covariance.families.classical import Covariance
from engine.numerics.arrays import Floats

_MAX_SITES = 800


def leave_one_out_mse(
    covariance: Covariance, positions: Floats, values: Floats, error_variances: Floats | None = None
) -> float:
    """The mean squared error of kriging each value from the others; infinite if that fails.

        eᵢ = (P z)ᵢ / Pᵢᵢ        P = C⁻¹ − C⁻¹ 1 1ᵀ C⁻¹ / (1ᵀ C⁻¹ 1)

    z is `values`, and C their `covariance` at `positions`. Of many sites, those nearest the middle
    are used, which keeps their spacing. Of sites at one position, only the first is.
    Known `error_variances` are added to the diagonal of C.
    """
    positions, first = np.unique(positions, axis=0, return_index=True)
    from_middle = np.linalg.norm(positions - np.median(positions, axis=0), axis=1)
    used = np.argsort(from_middle, kind="stable")[:_MAX_SITES]
    matrix = covariance(cdist(positions[used], positions[used]), 0)
    if error_variances is not None:
        matrix = matrix + np.diag(error_variances[first[used]])
    try:
        factor = cho_factor(matrix)
    except np.linalg.LinAlgError:
        return np.inf
    inverse = cho_solve(factor, np.eye(len(used)))
    sums = inverse.sum(axis=0)
    precision = inverse - np.outer(sums, sums) / sums.sum()
    return float(np.mean((precision @ values[first[used]] / np.diag(precision)) ** 2))
