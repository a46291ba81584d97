"""Tapers, and the block tridiagonal covariance matrices that they give."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg.lapack import dtrtri

from engine.errors import FitError
from engine.numerics.arrays import Floats

MAX_ENTRIES = 25_000_000
# A diagonal block of a matrix, and the block to its left.
Block = tuple[Floats, Floats]


@dataclass(frozen=True)
class Taper:
    """A compactly supported correlation, by which a covariance is multiplied to make it sparse.

        T(h, u) = W(h / distance) · W(|u| / lag)

    W(r) = (1 − r)⁵ (1 + 5 r) is a Wendland function, and 0 beyond r = 1.

    Attributes
    ----------
    distance : float
        The distance at which the taper ends, in km.
    lag : float
        The time lag at which it ends, in steps.
    """

    distance: float
    lag: float

    def __call__(self, distance: Floats, lag: Floats) -> Floats:
        space = np.minimum(distance / self.distance, 1)
        time = np.minimum(np.abs(lag) / self.lag, 1)
        return np.asarray(((1 - space) * (1 - time)) ** 5 * (1 + 5 * space) * (1 + 5 * time))


def time_blocks(steps: Floats, support: float) -> list[tuple[slice, slice]]:
    """Split sorted steps into blocks, for a block tridiagonal matrix.

    Values less than `support` apart lie in one block or in adjacent ones.

    Returns the rows of each block and those of the previous block. At a support of 0, each time is
    a block and the previous rows are empty.
    """
    label = np.floor((steps - steps[0]) / support) if support else steps
    rows = [slice(*ends) for ends in pairwise([0, *np.flatnonzero(np.diff(label)) + 1, len(steps)])]
    blocks = list(
        zip(rows, [slice(0, 0), *rows[:-1]] if support else [slice(0, 0)] * len(rows), strict=True)
    )
    entries = sum(
        (block.stop - block.start) * (block.stop - block.start + previous.stop - previous.start)
        for block, previous in blocks
    )
    if entries > MAX_ENTRIES:
        raise FitError(
            f"This needs {entries:,} entries of the covariance matrix, and the limit is "
            f"{MAX_ENTRIES:,}. Use Vecchia's approximation and some neighbours, fewer data, or "
            "a taper with a shorter lag."
        )
    return blocks


class BandedFactor:
    """The Cholesky factor L of a block tridiagonal matrix.

    `rows` comes from `time_blocks`, and `blocks` gives each diagonal block with the one to its
    left. The diagonal blocks of L are stored as their inverses.
    """

    def __init__(self, rows: list[tuple[slice, slice]], blocks: Iterable[Block]) -> None:
        self.rows, self.log_determinant = rows, 0.0
        self._inverses: list[Floats] = []
        self._subdiagonals: list[Floats] = []
        for diagonal, subdiagonal in blocks:
            lower = subdiagonal @ self._inverses[-1].T if subdiagonal.size else subdiagonal
            factor = np.linalg.cholesky(diagonal - lower @ lower.T if lower.size else diagonal)
            self.log_determinant += 2 * np.log(np.diag(factor)).sum()
            self._inverses.append(dtrtri(factor, lower=True)[0])
            self._subdiagonals.append(lower)

    def whiten(self, columns: Floats) -> Floats:
        """L⁻¹ times the columns."""
        result = np.empty_like(columns)
        for (rows, previous), inverse, lower in zip(
            self.rows, self._inverses, self._subdiagonals, strict=True
        ):
            result[rows] = inverse @ (columns[rows] - lower @ result[previous])
        return result

    def solve_transposed(self, whitened: Floats) -> Floats:
        """L⁻ᵀ times the columns."""
        result = whitened.copy()
        for (rows, previous), inverse, lower in list(
            zip(self.rows, self._inverses, self._subdiagonals, strict=True)
        )[::-1]:
            result[rows] = inverse.T @ result[rows]
            result[previous] -= lower.T @ result[rows]
        return result

    def inverse_blocks(self) -> Iterator[Block]:
        """The same blocks of the matrix's inverse, from the last to the first."""
        carried: Floats | float = 0.0
        for block in reversed(range(len(self.rows))):
            diagonal = self._inverses[block].T @ self._inverses[block] + carried
            lower = self._subdiagonals[block]
            gain = lower @ self._inverses[block - 1] if lower.size else lower
            subdiagonal = -diagonal @ gain
            carried = -gain.T @ subdiagonal if lower.size else 0.0
            yield diagonal, subdiagonal
