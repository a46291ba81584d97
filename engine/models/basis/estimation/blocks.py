"""Sums over the blocks of the residual covariance, one for each pattern of observed sites.

Times with the same sites share a block K and its inverse Q, so each is factorised once.
"""

from typing import NamedTuple

import numpy as np

from engine.numerics.arrays import Flags, Floats, Integers
from engine.numerics.compiling import jit


class MissingnessPatterns(NamedTuple):
    """The distinct sets of observed sites, each with the times at which it occurs.

    Pattern p has the sites `sites[site_ends[p]:site_ends[p + 1]]`, and likewise its rows.
    """

    sites: Integers
    site_ends: Integers
    rows: Integers
    row_ends: Integers

    @classmethod
    def of(cls, observed: Flags) -> "MissingnessPatterns":
        """The patterns of a (time, site) mask, leaving out times without any value."""
        used = np.flatnonzero(observed.any(axis=1))
        packed = np.ascontiguousarray(np.packbits(observed[used], axis=1))
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
        masks = observed[used[first]]
        return cls(
            np.ascontiguousarray(np.nonzero(masks)[1]),
            np.append(0, np.cumsum(masks.sum(axis=1))),
            used[np.argsort(pattern, kind="stable")],
            np.append(0, np.cumsum(np.bincount(pattern))),
        )

    @property
    def sizes(self) -> Integers:
        """The number of sites in each pattern."""
        return np.diff(self.site_ends)

    def each(self) -> list[tuple[Integers, Integers]]:
        """The sites and the rows of each pattern."""
        sites = np.split(self.sites, self.site_ends[1:-1])
        rows = np.split(self.rows, self.row_ends[1:-1])
        return list(zip(sites, rows, strict=True))


def inversion_cost(sizes: Integers) -> float:
    """The cost of inverting one block of each size: the sum of their cubes."""
    return float(np.sum(sizes**3.0))


@jit(fastmath=True)
def invert(covariance: Floats, sites: Integers) -> tuple[Floats, float]:
    """The inverse and log-determinant of the block for some sites."""
    size = len(sites)
    block = np.empty((size, size))
    for a in range(size):
        for b in range(size):
            block[a, b] = covariance[sites[a], sites[b]]
    factor = np.linalg.cholesky(block)
    inverse, log_determinant = np.zeros((size, size)), 0.0
    for a in range(size):
        row = inverse[a]
        row[a] = 1.0
        for b in range(a):
            weight, earlier = factor[a, b], inverse[b]
            for c in range(b + 1):
                row[c] -= weight * earlier[c]
        row /= factor[a, a]
        log_determinant += 2 * np.log(factor[a, a])
    return inverse.T @ inverse, log_determinant


@jit(fastmath=True)
def _gather(columns: Floats, sites: Integers, rows: Integers) -> Floats:
    """A (time, site, column) array's entries as (site, time and column)."""
    width = columns.shape[2]
    block = np.empty((len(sites), len(rows) * width))
    for t in range(len(rows)):
        for a in range(len(sites)):
            for k in range(width):
                block[a, t * width + k] = columns[rows[t], sites[a], k]
    return block


@jit(fastmath=True)
def precision_products(
    patterns: MissingnessPatterns,
    covariance: Floats,
    functions: Floats,
    columns: Floats,
    inverses: Floats,
) -> tuple[float, Floats, Floats]:
    """Compute log |Σν|, FᵀΣν⁻¹F over (function, function, site, site), and Σν⁻¹ `columns`.

    The blocks' inverses are stored one after the other in `inverses`, unless that is empty.
    """
    count, width = functions.shape[1], columns.shape[2]
    information = np.zeros((count, count, *covariance.shape))
    weighted, total, start = np.zeros(columns.shape), 0.0, 0
    for p in range(len(patterns.site_ends) - 1):
        sites = patterns.sites[patterns.site_ends[p] : patterns.site_ends[p + 1]]
        rows = patterns.rows[patterns.row_ends[p] : patterns.row_ends[p + 1]]
        inverse, log_determinant = invert(covariance, sites)
        total += len(rows) * log_determinant
        if len(inverses):
            inverses[start : start + inverse.size] = inverse.ravel()
            start += inverse.size
        product = inverse @ _gather(columns, sites, rows)
        pattern_functions = functions[rows]
        for t in range(len(rows)):
            for a in range(len(sites)):
                for k in range(width):
                    weighted[rows[t], sites[a], k] = product[a, t * width + k]
        gram = pattern_functions.T @ pattern_functions
        for i in range(count):
            for j in range(i + 1):
                weight = gram[i, j]
                for a in range(len(sites)):
                    target = information[i, j, sites[a]]
                    for b in range(a + 1):
                        target[sites[b]] += weight * inverse[a, b]
    for i in range(count):
        for j in range(i + 1):
            lower = information[i, j]
            information[i, j] = information[j, i] = lower + np.tril(lower, -1).T
    return total, information, weighted


@jit(fastmath=True)
def residual_weights(
    patterns: MissingnessPatterns,
    inverses: Floats,
    functions: Floats,
    posterior: Floats,
    residuals: Floats,
) -> Floats:
    """Σ over times of Q (e eᵀ + C) Q - Q: twice the likelihood's derivative by each entry of K.

    e are the `residuals`, and C is the mean field's covariance, from that of the β-fields in
    `posterior`, which is (function, function, site, site).
    """
    count, size = functions.shape[1], residuals.shape[1]
    weights, start = np.zeros((size, size)), 0
    for p in range(len(patterns.site_ends) - 1):
        sites = patterns.sites[patterns.site_ends[p] : patterns.site_ends[p + 1]]
        rows = patterns.rows[patterns.row_ends[p] : patterns.row_ends[p + 1]]
        inverse = inverses[start : start + len(sites) ** 2].reshape(len(sites), len(sites))
        start += inverse.size
        errors, pattern_functions = _gather(residuals, sites, rows), functions[rows]
        second_moment, gram = errors @ errors.T, pattern_functions.T @ pattern_functions
        # Only the symmetric part matters, so each pair of functions is taken once.
        for i in range(count):
            for j in range(i + 1):
                weight = gram[i, j] * (1 if i == j else 2)
                for a in range(len(sites)):
                    source = posterior[i, j, sites[a]]
                    for b in range(len(sites)):
                        second_moment[a, b] += weight * source[sites[b]]
        block = inverse @ second_moment @ inverse
        for a in range(len(sites)):
            for b in range(len(sites)):
                weights[sites[a], sites[b]] += block[a, b] - len(rows) * inverse[a, b]
    return np.asarray((weights + weights.T) / 2)
