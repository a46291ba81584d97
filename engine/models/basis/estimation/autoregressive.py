"""The likelihood's sums when the residual field is autoregressive: Cov(νₜ, νₜ₊ᵤ) = φᵘ K.

Over all times and sites, ν has the precision Q = W ⊗ P, where W is tridiagonal and P = K⁻¹. Let E
pick the cells without a value, the gaps. Integrating those out leaves

    Σν⁻¹ = Q − Q E C EᵀQ,    C = (EᵀQ E)⁻¹,    log |Σν| = −log |Q| − log |C|.

EᵀQ E is block-tridiagonal, with a block for each time's gaps, so the work is linear in the number
of times. The gradient is the posterior mean of that of the complete field's log-density.
"""

import numpy as np
from scipy.sparse import csr_array

from engine.errors import FitError
from engine.models.basis.autocorrelation import TimeCorrelation
from engine.models.basis.estimation import blocks
from engine.models.state_space.tridiagonal import BlockTridiagonal, entry_positions
from engine.numerics.arrays import Flags, Floats, Integers
from engine.numerics.compiling import jit

# A limit on the entries of the matrices that have a row for each gap. Several exist at once.
MAX_ENTRIES = 30_000_000


def gap_work(observed: Flags, functions: int) -> float:
    """Roughly the multiplications that the gaps of a (time, site) mask cost, in one likelihood."""
    sizes = (~observed).sum(axis=1)
    return blocks.inversion_cost(sizes) + float(sizes.sum()) * (functions * observed.shape[1]) ** 2


def too_many_gaps(observed: Flags, functions: int) -> str | None:
    """Why the gaps of a (time, site) mask would not fit in memory, if so."""
    sizes = (~observed).sum(axis=1)
    if sizes @ (sizes + functions * observed.shape[1]) <= MAX_ENTRIES:
        return None
    return (
        f"Residuals that are correlated in time make each of the {sizes.sum():,} missing values an "
        f"unknown, which is too many for {observed.shape[1]:,} sites. Leave out the sites with "
        "short records, use a shorter period, or let the residuals be independent in time."
    )


class Gaps:
    """The cells without a value, ordered by time.

    Attributes
    ----------
    row, site, sizes
        The time and the site of each gap, and the number of gaps at each time.
    within, between
        For the pairs of gaps at one time, and at consecutive times: the (earlier) time, and both
        gaps, the later first.
    by_row, by_site
        The matrices that sum over the gaps of each time, and of each site.
    """

    def __init__(self, observed: Flags, functions: int) -> None:
        if reason := too_many_gaps(observed, functions):
            raise FitError(reason)
        self.row, self.site = np.nonzero(~observed)
        self.sizes = (~observed).sum(axis=1)
        self.within, self.between = (entry_positions(self.sizes, below) for below in (False, True))
        count = len(self.row)
        self.by_row, self.by_site = (
            csr_array((np.ones(count), (index, np.arange(count))), (size, count))
            for index, size in zip((self.row, self.site), observed.shape, strict=True)
        )
        self._site_pairs = [
            self.site[first] * observed.shape[1] + self.site[second]
            for _, first, second in (self.within, self.between)
        ]

    def restrict(self, in_time: csr_array, in_space: Floats) -> BlockTridiagonal:
        """Eᵀ (`in_time` ⊗ `in_space`) E."""
        return BlockTridiagonal(
            self.sizes,
            in_time.diagonal()[self.within[0]] * in_space.ravel()[self._site_pairs[0]],
            in_time.diagonal(1)[self.between[0]] * in_space.ravel()[self._site_pairs[1]],
        )

    def sum_over_times(self, in_time: csr_array, matrix: BlockTridiagonal) -> Floats:
        """The blocks of a `matrix` among the gaps, weighted by `in_time`, over (site, site)."""
        size = self.by_site.shape[0]
        within, between = (
            np.bincount(pairs, weights * entries, size**2).reshape(size, size)
            for pairs, weights, entries in (
                (self._site_pairs[0], in_time.diagonal()[self.within[0]], matrix.diagonal),
                (self._site_pairs[1], in_time.diagonal(1)[self.between[0]], matrix.below),
            )
        )
        return np.asarray(within + between + between.T)


class AutoregressiveResiduals:
    """Σν⁻¹ at one θ, applied to the temporal `functions` and to some `columns`.

    Attributes
    ----------
    log_determinant, information, weighted
        log |Σν|, FᵀΣν⁻¹F, and Σν⁻¹ `columns` over (time, site, column).
    precision
        P.
    gains
        S = C EᵀQ F, over (gap, function and site): how the gaps' values follow the β-fields.
    """

    def __init__(
        self,
        gaps: Gaps,
        time: TimeCorrelation,
        covariance: Floats,
        functions: Floats,
        columns: Floats,
    ) -> None:
        self.gaps, self.time, self.functions = gaps, time, functions
        self.precision, in_space = blocks.invert(covariance, np.arange(len(covariance)))
        self._gap_precision = gaps.restrict(time.precision, self.precision)
        weighted_functions = time.precision @ functions
        weights = functions.shape[1] * len(covariance)
        coupling = weighted_functions[gaps.row, :, None] * self.precision[gaps.site, None]
        coupling = coupling.reshape(len(gaps.row), weights)
        solution, self._gap_covariance, in_gaps = self._gap_precision.solve(
            np.hstack([coupling, self._weigh(columns)[gaps.row, gaps.site]])
        )
        self.gains = np.ascontiguousarray(solution[:, :weights])
        self.log_determinant = (
            len(functions) * in_space + len(covariance) * time.log_determinant + in_gaps
        )
        information = np.kron(functions.T @ weighted_functions, self.precision)
        information -= coupling.T @ self.gains
        self.information = (information + information.T) / 2
        filled = columns.copy()
        filled[gaps.row, gaps.site] -= solution[:, weights:]
        self.weighted = self._weigh(filled)

    def solve_gaps(self, columns: Floats) -> Floats:
        """C times some columns."""
        return self._gap_precision.solve(np.ascontiguousarray(columns))[0]

    def fill(self, residuals: Floats) -> Floats:
        """Residuals over (time, site, column), with the gaps kriged from all other cells."""
        cells, filled = (self.gaps.row, self.gaps.site), residuals.copy()
        filled[cells] -= self.solve_gaps(self._weigh(residuals)[cells])
        return filled

    def gap_covariances(self, posterior: Floats) -> tuple[Floats, BlockTridiagonal]:
        """The covariances of the gaps' values, given the data and the coefficients.

        They are S V with the β-fields, whose covariance V is `posterior`, and C + S V Sᵀ with one
        another.
        """
        with_fields, own = self.gains @ posterior, self._gap_covariance
        diagonal, below = own.diagonal.copy(), own.below.copy()
        _add_block_products(own.sizes, with_fields, self.gains, diagonal, below)
        return with_fields, BlockTridiagonal(own.sizes, diagonal, below)

    def derivatives(self, posterior: Floats, residuals: Floats) -> tuple[Floats, float]:
        """Twice the likelihood's derivative by each entry of K, and by φ.

        With M(W) = Σₜₛ Wₜₛ E[νₜ νₛᵀ], and ′ for the derivative by φ, they are

            P M(W) P − times · P    and    −sites · (log |R|)′ − tr(P M(W′)).

        ν has the mean `residuals`, and the β-fields have the covariance `posterior`.
        """
        gaps, f, precision = self.gaps, self.functions, self.precision
        (times, count), size = f.shape, len(precision)
        filled = self.fill(residuals)
        with_fields, among_gaps = self.gap_covariances(posterior)
        with_fields = with_fields.reshape(len(gaps.row), count, size)
        by_pair = posterior.reshape(count, size, count, size)

        def moment(in_time: csr_array) -> Floats:
            weighted = (in_time @ filled.reshape(times, -1)).reshape(filled.shape)
            cross = gaps.by_site @ np.einsum("gi,gib->gb", (in_time @ f)[gaps.row], with_fields)
            return np.asarray(
                np.tensordot(filled, weighted, ([0, 2], [0, 2]))
                + np.einsum("ij,iajb->ab", f.T @ (in_time @ f), by_pair)
                + gaps.sum_over_times(in_time, among_gaps)
                - (cross + cross.T)
            )

        weights = precision @ moment(self.time.precision) @ precision - times * precision
        log_determinant_slope, precision_slope = self.time.slopes()
        slope = -size * log_determinant_slope - np.sum(precision * moment(precision_slope))
        return (weights + weights.T) / 2, float(slope)

    def _weigh(self, columns: Floats) -> Floats:
        """Q times columns over (time, site, column)."""
        in_time = (self.time.precision @ columns.reshape(len(columns), -1)).reshape(columns.shape)
        return np.ascontiguousarray(np.tensordot(in_time, self.precision, (1, 0)).mT)


@jit()
def _add_block_products(
    sizes: Integers, left: Floats, right: Floats, diagonal: Floats, below: Floats
) -> None:
    """Add the tridiagonal blocks of `left` `right`ᵀ to the flat arrays of a `BlockTridiagonal`."""
    start = on = under = 0
    for block in range(len(sizes)):
        size, after = sizes[block], sizes[block + 1] if block + 1 < len(sizes) else 0
        if size:
            product = (left[start : start + size + after] @ right[start : start + size].T).ravel()
            for entry in range(size * size):
                diagonal[on + entry] += product[entry]
            for entry in range(after * size):
                below[under + entry] += product[size * size + entry]
        start, on, under = start + size, on + size * size, under + after * size
