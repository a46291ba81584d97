"""Symmetric positive definite matrices with a band of varying width.

Row i of the upper triangle is stored from its diagonal on, in `entries[starts[i]:starts[i + 1]]`.
No row may end in an earlier column than the row above it. The Cholesky factor then has the same
envelope.
"""

import numpy as np

from engine.numerics.arrays import Floats, Integers
from engine.numerics.cholesky import dot
from engine.numerics.compiling import jit


@jit(fastmath={"reassoc", "contract"}, inline="always")
def _subtract(target: Floats, factor: float, source: Floats, length: int) -> None:
    for k in range(length):
        target[k] -= factor * source[k]


@jit(fastmath={"reassoc", "contract"})
def solve_and_invert(entries: Floats, starts: Integers, vector: Floats) -> bool:
    """Overwrite `vector` b with A⁻¹ b, and the `entries` of A with those of A⁻¹.

    A is factored as Uᵀ D U. The inverse Z within the envelope then follows from the last row
    upwards, by Takahashi's recurrence Z = D⁻¹ U⁻ᵀ + (I − U) Z. Returns False if A is not positive
    definite.
    """
    size = len(vector)
    for i in range(size):
        row = entries[starts[i] : starts[i + 1]]
        if not row[0] > 0:
            return False
        for k in range(1, len(row)):
            _subtract(entries[starts[i + k] :], row[k] / row[0], row[k:], len(row) - k)
        for k in range(1, len(row)):
            row[k] /= row[0]
        _subtract(vector[i + 1 :], vector[i], row[1:], len(row) - 1)
    inverse = np.empty(size)
    for i in range(size - 1, -1, -1):
        row = entries[starts[i] : starts[i + 1]]
        width = len(row)
        vector[i] = vector[i] / row[0] - dot(row[1:], vector[i + 1 :], width - 1)
        inverse[:width] = 0
        for k in range(1, width):
            below = entries[starts[i + k] :]
            inverse[k] -= dot(below, row[k:], width - k)
            _subtract(inverse[k + 1 :], row[k], below[1:], width - k - 1)
        row[0] = 1 / row[0] - dot(row[1:], inverse[1:], width - 1)
        for k in range(1, width):
            row[k] = inverse[k]
    return True
