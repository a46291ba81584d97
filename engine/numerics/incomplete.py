"""Many draws of one Gaussian vector, each with its own missing entries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from engine.numerics.arrays import Flags, Floats, Integers
from engine.parallel.cancellation import checkpoint

_ENTRIES_AT_ONCE = 2_000_000


def positive_inverse(matrix: Floats) -> Floats:
    """The inverse of a symmetric positive definite matrix."""
    factor = cho_factor(matrix, lower=True, check_finite=False)
    return np.asarray(cho_solve(factor, np.eye(len(matrix)), check_finite=False))


def block_entries(observed: Flags) -> float:
    """How many numbers `IncompleteGaussian` holds at most for these (row, entry) flags."""
    counts = observed.sum(axis=1)
    return float(np.sum(np.minimum(counts, observed.shape[1] - counts) ** 2.0))


@dataclass(frozen=True)
class _Blocks:
    """Rows whose blocks have one size.

    A block belongs to a row's gaps in the precision matrix, if `is_of_gaps`, and else to its
    observed entries in the covariance matrix. Row `rows[r]` has the entries `index[pattern[r]]`,
    and the inverse of their block is `inverse[pattern[r]]`.
    """

    rows: Integers
    pattern: Integers
    index: Integers
    inverse: Floats
    is_of_gaps: bool


class IncompleteGaussian:
    """The precision matrices of independent rows with one `covariance` K, of which some is missing.

    Qₜ is the inverse of the block of K that is `observed` in row t, padded with zeros. All rows
    share the factorisation Q = K⁻¹, as with the gaps g of a row

        Qₜ = Q − Q[:, g] Q[g, g]⁻¹ Q[g, :]

    A row with more gaps than values inverts its observed block instead.
    """

    def __init__(self, covariance: Floats, observed: Flags) -> None:
        self.covariance, self.observed = covariance, observed
        self.precision = positive_inverse(covariance)
        packed = np.ascontiguousarray(np.packbits(observed, axis=1))
        patterns = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
        self._counts = counts = observed.sum(axis=1)
        groups = (np.flatnonzero(counts == count) for count in np.unique(counts))
        self._blocks = [self._invert(rows, patterns[rows]) for rows in groups]

    def solve(self, rows: Floats) -> Floats:
        """Qₜ xₜ for each row xₜ. Its product with K completes the row by the conditional mean."""
        known = np.where(self.observed, rows, 0)
        whole, direct = known @ self.precision, np.zeros(known.shape)
        for blocks in self._blocks:
            cells = blocks.rows[:, None], blocks.index[blocks.pattern]
            source = whole if blocks.is_of_gaps else known
            solved = (blocks.inverse[blocks.pattern] @ source[cells][:, :, None])[:, :, 0]
            if blocks.is_of_gaps:
                known[cells] = -solved
            else:
                known[blocks.rows], direct[cells] = 0, solved
        return np.where(self.observed, known @ self.precision + direct, 0)

    def quadratic_forms(self, columns: Floats, rows: Integers | None = None) -> Floats:
        """vᵀ Qₜ v over (row, column v), for all rows or for those given."""
        rows = np.arange(len(self.observed)) if rows is None else rows
        solved = self.precision @ columns
        whole = np.sum(columns * solved, axis=0)
        forms, counts = np.empty((len(rows), columns.shape[1])), self._counts[rows]
        for blocks in self._blocks:
            wanted = np.flatnonzero(counts == self._counts[blocks.rows[0]])
            patterns, position = np.unique(
                blocks.pattern[np.searchsorted(blocks.rows, rows[wanted])], return_inverse=True
            )
            parts = np.empty((len(patterns), columns.shape[1]))
            size = max(_ENTRIES_AT_ONCE // max(blocks.index.shape[1] * columns.shape[1], 1), 1)
            for start in range(0, len(patterns), size):
                some = patterns[start : start + size]
                v = (solved if blocks.is_of_gaps else columns)[blocks.index[some]]
                parts[start : start + size] = np.einsum("pkc,pkc->pc", v, blocks.inverse[some] @ v)
            forms[wanted] = (whole - parts if blocks.is_of_gaps else parts)[position]
        return forms

    @cached_property
    def diagonals(self) -> Floats:
        """The diagonal of each Qₜ: one over the variance of a value given the rest of its row."""
        return np.where(self.observed, self.quadratic_forms(np.eye(len(self.covariance))), np.nan)

    @cached_property
    def information(self) -> Floats:
        """Σₜ Qₜ, the information on a mean that the rows share."""
        size = len(self.covariance)
        of_gaps, of_values = np.zeros((2, size * size))
        for blocks in self._blocks:
            cells = blocks.index[:, :, None] * size + blocks.index[:, None, :]
            weighted = blocks.inverse * np.bincount(blocks.pattern)[:, None, None]
            total = of_gaps if blocks.is_of_gaps else of_values
            total += np.bincount(cells.ravel(), weighted.ravel(), size * size)
        count = sum(len(blocks.rows) for blocks in self._blocks if blocks.is_of_gaps)
        lost = self.precision @ of_gaps.reshape(size, size) @ self.precision
        return np.asarray(count * self.precision - lost + of_values.reshape(size, size))

    @property
    def log_determinant(self) -> float:
        """The sum over the rows of log |K| for their observed block."""
        whole, total = np.linalg.slogdet(self.covariance)[1], 0.0
        for blocks in self._blocks:
            total -= np.linalg.slogdet(blocks.inverse)[1][blocks.pattern].sum()
            total += whole * len(blocks.rows) if blocks.is_of_gaps else 0
        return float(total)

    def mean_of(self, rows: Floats) -> Floats:
        """The generalised least-squares estimate of the rows' shared mean."""
        return np.asarray(np.linalg.solve(self.information, self.solve(rows).sum(axis=0)))

    def expected_scatter(self, rows: Floats) -> Floats:
        """Σₜ E(xₜ xₜᵀ), given what is observed: the expectation step of the EM algorithm."""
        k = self.covariance
        completed = self.solve(rows) @ k
        scatter = completed.T @ completed + len(rows) * k - k @ self.information @ k
        return np.asarray((scatter + scatter.T) / 2)

    def _invert(self, rows: Integers, patterns: Integers) -> _Blocks:
        """The blocks of rows that have equally many values. Rows of one pattern share a block."""
        checkpoint()
        _, first, pattern = np.unique(patterns, return_index=True, return_inverse=True)
        flags = self.observed[rows[first]]
        is_of_gaps = 2 * flags[0].sum() >= flags.shape[1]
        index = np.nonzero(~flags if is_of_gaps else flags)[1].reshape(len(first), -1)
        matrix = self.precision if is_of_gaps else self.covariance
        inverse = np.asarray(np.linalg.inv(matrix[index[:, :, None], index[:, None, :]]), float)
        return _Blocks(rows, pattern, index, inverse, bool(is_of_gaps))
