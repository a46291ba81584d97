"""Symmetric positive definite block-tridiagonal systems, whose blocks may differ in size.

A matrix is kept as two flat arrays: the blocks on its diagonal, and those just below it, each
block row by row. The recursions are compiled as plain loops, like those of the Kalman filter.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba.extending import register_jitable

from engine.numerics.arrays import Floats, Integers
from engine.numerics.compiling import jit

# From this many multiplications on, a product is worth a call to BLAS.
_MIN_BLAS_WORK = 1_000


@dataclass(frozen=True)
class BlockTridiagonal:
    """A matrix whose block i has `sizes[i]` rows. Block i of `below` is that at (i + 1, i)."""

    sizes: Integers
    diagonal: Floats
    below: Floats

    def solve(self, right: Floats) -> tuple[Floats, "BlockTridiagonal", float]:
        """The solution for some columns, the same blocks of the inverse, and log det."""
        solution = np.zeros_like(right)
        inverse = BlockTridiagonal(self.sizes, self.diagonal.copy(), self.below.copy())
        log_determinant = _solve_in_place(
            _starts(self.sizes),
            *self._offsets,
            inverse.diagonal,
            inverse.below,
            np.zeros_like(self.below),
            right.copy(),
            solution,
        )
        if not np.isfinite(log_determinant):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return solution, inverse, log_determinant

    def cells(self, blocks: Integers, rows: int, columns: int, below: bool = False) -> Integers:
        """Where the leading rows and columns of some blocks lie in `diagonal`, or in `below`."""
        first, width = self._offsets[below][blocks, None, None], self.sizes[blocks, None, None]
        return first + width * np.arange(rows)[:, None] + np.arange(columns)

    def pairs(self, blocks: Integers, earlier: int, later: int) -> Floats:
        """The leading `earlier` rows of each block's predecessor and `later` of its own, joined."""
        own = self.diagonal[self.cells(blocks, later, later)]
        if not earlier:
            return own
        previous = self.diagonal[self.cells(blocks - 1, earlier, earlier)]
        cross = self.below[self.cells(blocks - 1, later, earlier, below=True)]
        return np.block([[previous, cross.mT], [cross, own]])

    @cached_property
    def _offsets(self) -> tuple[Integers, Integers]:
        return _starts(self.sizes**2), _starts(self.sizes[1:] * self.sizes[:-1])


def entry_positions(sizes: Integers, below: bool) -> tuple[Integers, Integers, Integers]:
    """The block, and the row and column in the whole matrix, of each entry of a flat array."""
    starts, counts = _starts(sizes), sizes[1:] * sizes[:-1] if below else sizes**2
    block = np.repeat(np.arange(len(counts)), counts)
    row, column = np.divmod(np.arange(len(block)) - _starts(counts)[block], sizes[block])
    return block, starts[block + below] + row, starts[block] + column


def _starts(counts: Integers) -> Integers:
    return np.append(0, np.cumsum(counts))


@jit(error_model="numpy")
def _solve_in_place(
    starts: Integers,
    on: Integers,
    under: Integers,
    diagonal: Floats,
    below: Floats,
    gains: Floats,
    right: Floats,
    solution: Floats,
) -> float:
    """Eliminate forwards and substitute backwards, and return log det.

    With the diagonal blocks A, the blocks B below them, and ′ for the next block,

        forwards:   J = B S⁻¹,    S′ = A′ − J Bᵀ,    y′ = y′ − J y
        backwards:  x = S⁻¹ y − Jᵀ x′,    C(′, ·) = −C′ J,    C = S⁻¹ − Jᵀ C(′, ·)

    The blocks C of the inverse replace A and B.
    """
    count, total = len(starts) - 1, 0.0
    for turn in range(2 * count):
        i = turn if turn < count else 2 * count - 1 - turn
        size = starts[i + 1] - starts[i]
        block = diagonal[on[i] : on[i + 1]].reshape(size, size)
        y, x = right[starts[i] : starts[i + 1]], solution[starts[i] : starts[i + 1]]
        if turn < count:
            total += _invert(block)
            _add_product(x, block, y, 1.0)
        if i == count - 1:
            continue
        after = starts[i + 2] - starts[i + 1]
        next_block = diagonal[on[i + 1] : on[i + 2]].reshape(after, after)
        cross = below[under[i] : under[i + 1]].reshape(after, size)
        gain = gains[under[i] : under[i + 1]].reshape(after, size)
        if turn < count:
            _add_product(gain, cross, block, 1.0)
            _add_product(next_block, gain, cross.T, -1.0)
            _add_product(right[starts[i + 1] : starts[i + 2]], gain, y, -1.0)
            for entry in range(under[i], under[i + 1]):
                below[entry] = 0.0
        else:
            _add_product(x, gain.T, solution[starts[i + 1] : starts[i + 2]], -1.0)
            _add_product(cross, next_block, gain, -1.0)
            _add_product(block, gain.T, cross, -1.0)
    return total


@register_jitable
def _add_product(target: Floats, a: Floats, b: Floats, sign: float) -> None:
    if a.size * b.shape[1] < _MIN_BLAS_WORK:
        for i in range(a.shape[0]):
            for k in range(a.shape[1]):
                for j in range(b.shape[1]):
                    target[i, j] += sign * a[i, k] * b[k, j]
        return
    product = np.dot(a, b)
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[i, j] += sign * product[i, j]


@register_jitable(error_model="numpy")
def _invert(matrix: Floats) -> float:
    """Gauss-Jordan in place. Returns log det, which is not finite unless the matrix is definite."""
    size, total = len(matrix), 0.0
    pivot_row = np.empty(size)
    for k in range(size):
        pivot, matrix[k, k] = matrix[k, k], 1.0
        total += np.log(pivot)
        for j in range(size):
            pivot_row[j] = matrix[k, j] = matrix[k, j] / pivot
        for i in range(size):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * pivot_row[j]
    return total
