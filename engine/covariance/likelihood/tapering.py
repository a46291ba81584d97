"""Covariance matrices that vanish beyond some time lag, as block tridiagonal ones."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg.lapack import dtrtri

from engine.errors import FitError
from engine.numerics.arrays import Floats

_MAX_ENTRIES = 25_000_000
Block = tuple[Floats, Floats]


@dataclass(frozen=True)
class Taper:
    """A product of Wendland functions, (1 - r)⁵ (1 + 5 r), that ends at a distance and a lag."""

    distance: float
    lag: float

    def __call__(self, distance: Floats, lag: Floats) -> Floats:
        space, time = np.minimum(distance / self.distance, 1), np.minimum(np.abs(lag) / self.lag, 1)
        return np.asarray(((1 - space) * (1 - time)) ** 5 * (1 + 5 * space) * (1 + 5 * time))


def time_blocks(steps: Floats, reach: float) -> list[tuple[slice, slice]]:
    """For sorted steps: each block's rows and those of the block before, such that all values
    less than `reach` apart lie in one block or in adjacent ones. At a reach of 0 none are adjacent.
    """
    label = np.floor((steps - steps[0]) / reach) if reach else steps
    rows = [slice(*ends) for ends in pairwise([0, *np.flatnonzero(np.diff(label)) + 1, len(steps)])]
    blocks = list(
        zip(rows, [slice(0, 0), *rows[:-1]] if reach else [slice(0, 0)] * len(rows), strict=True)
    )
    entries = sum(
        (own.stop - own.start) * (own.stop - own.start + before.stop - before.start)
        for own, before in blocks
    )
    if entries > _MAX_ENTRIES:
        raise FitError(
            f"This needs {entries:,} entries of the covariance matrix, and the limit is "
            f"{_MAX_ENTRIES:,}. Use Vecchia's approximation and some neighbours, fewer data, or "
            "a taper with a shorter lag."
        )
    return blocks


class BandedFactor:
    """The Cholesky factor L, from each block and its covariance with the block before."""

    def __init__(self, rows: list[tuple[slice, slice]], blocks: Iterable[Block]) -> None:
        self.rows, self.log_determinant = rows, 0.0
        self._inverses: list[Floats] = []
        self._links: list[Floats] = []
        for own, across in blocks:
            link = across @ self._inverses[-1].T if across.size else across
            factor = np.linalg.cholesky(own - link @ link.T if link.size else own)
            self.log_determinant += 2 * np.log(np.diag(factor)).sum()
            self._inverses.append(dtrtri(factor, lower=True)[0])
            self._links.append(link)

    def whiten(self, columns: Floats) -> Floats:
        """L⁻¹ times the columns."""
        result = np.empty_like(columns)
        for (own, before), inverse, link in zip(
            self.rows, self._inverses, self._links, strict=True
        ):
            result[own] = inverse @ (columns[own] - link @ result[before])
        return result

    def weigh(self, whitened: Floats) -> Floats:
        """L⁻ᵀ times the columns."""
        result = whitened.copy()
        for (own, before), inverse, link in list(
            zip(self.rows, self._inverses, self._links, strict=True)
        )[::-1]:
            result[own] = inverse.T @ result[own]
            result[before] -= link.T @ result[own]
        return result

    def inverse_blocks(self) -> Iterator[Block]:
        """The same blocks of the matrix's inverse, from the last to the first."""
        carried: Floats | float = 0.0
        for at in reversed(range(len(self.rows))):
            own, link = self._inverses[at].T @ self._inverses[at] + carried, self._links[at]
            gain = link @ self._inverses[at - 1] if link.size else link
            across = -own @ gain
            carried = -gain.T @ across if link.size else 0.0
            yield own, across
