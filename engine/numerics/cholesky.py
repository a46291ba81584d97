"""Cholesky factors of many small matrices, for compiled loops."""

import numpy as np

from engine.numerics.arrays import Floats
from engine.numerics.compiling import jit

# A pivot below this share of the variance means that a value adds nothing to those before it.
MIN_PIVOT = 1e-14


@jit(fastmath={"reassoc", "contract"}, inline="always")
def dot(a: Floats, b: Floats, length: int) -> float:
    """The inner product of the first `length` entries."""
    total = 0.0
    for k in range(length):
        total += a[k] * b[k]
    return total


@jit(fastmath={"reassoc", "contract"})
def factor_in_place(matrix: Floats, size: int, inverse_pivots: Floats) -> int:
    """Factor the leading `size` × `size` block of `matrix` as L Lᵀ.

    The entries of L below the diagonal overwrite those of `matrix`, and 1 / Lⱼⱼ goes to
    `inverse_pivots`. Returns the row at which the factorisation broke down, or -1 on success.
    """
    for j in range(size):
        pivot = matrix[j, j] - dot(matrix[j], matrix[j], j)
        if not pivot > MIN_PIVOT * matrix[j, j]:
            return j
        inverse_pivots[j] = 1 / np.sqrt(pivot)
        for i in range(j + 1, size):
            matrix[i, j] = (matrix[i, j] - dot(matrix[i], matrix[j], j)) * inverse_pivots[j]
    return -1
