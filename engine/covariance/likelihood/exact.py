"""The full Gaussian likelihood: exact, tapered, or by Kronecker algebra.

`columns` holds the values z and then the trend's terms F. With w = Σ⁻¹(z - F b), the derivative
with respect to Σ is (w wᵀ - Σ⁻¹) / 2.
"""

from collections.abc import Iterator

import numpy as np

from engine.covariance.likelihood.separations import Separations, profile_likelihood
from engine.covariance.likelihood.tapering import BandedFactor, Block, Taper, time_blocks
from engine.data.points import Points
from engine.numerics.arrays import Floats, Integers


class ExactLikelihood:
    """The Gaussian log-likelihood by a block Cholesky factorisation, with an optional taper.

    `points` are in the order of time, and those `support` steps or more apart are uncorrelated.
    `directed` keeps the direction of each pair, as drift needs. `error_variances` are the known
    variances of the measurements' errors, which are added to the diagonal.
    """

    def __init__(
        self,
        points: Points,
        columns: Floats,
        support: float,
        directed: bool,
        reml: bool = False,
        taper: Taper | None = None,
        error_variances: Floats | None = None,
    ) -> None:
        self.columns = columns
        self.error_variances = error_variances
        self.reml = reml
        self.rows = time_blocks(points.step, support)
        cells = [
            np.mgrid[rows, other].astype(np.int32)
            for rows, previous in self.rows
            for other in (rows, previous)
        ]
        first, second = np.hstack([part.reshape(2, -1) for part in cells])
        self.separations, index = Separations.among(points, first, second, directed)
        parts = np.split(index, np.cumsum([part[0].size for part in cells])[:-1])
        self._index = [
            part.reshape(cell.shape[1:]) for part, cell in zip(parts, cells, strict=True)
        ]
        self._taper = taper(self.separations.distance, self.separations.lag) if taper else 1.0

    def evaluate(self, covariances: Floats) -> tuple[float, Floats]:
        factor = BandedFactor(self.rows, self._blocks(covariances * self._taper))
        whitened = factor.whiten(self.columns)
        value, contrasts = profile_likelihood(
            whitened.T @ whitened, factor.log_determinant, len(whitened), self.reml
        )
        w = factor.solve_transposed(whitened @ contrasts)
        index = []
        terms = []
        for block, (diagonal, subdiagonal) in zip(
            reversed(range(len(self.rows))), factor.inverse_blocks(), strict=True
        ):
            rows, previous = self.rows[block]
            terms += [
                ((w[rows] @ w[rows].T - diagonal) / 2).ravel(),
                (w[rows] @ w[previous].T - subdiagonal).ravel(),
            ]
            index += [part.ravel() for part in self._index[2 * block : 2 * block + 2]]
        gradient = np.bincount(np.concatenate(index), np.concatenate(terms), len(covariances))
        return value, np.asarray(gradient * self._taper)

    def _blocks(self, covariances: Floats) -> Iterator[Block]:
        for (rows, _), diagonal, subdiagonal in zip(
            self.rows, self._index[::2], self._index[1::2], strict=True
        ):
            matrix = covariances[diagonal]
            if self.error_variances is not None:
                matrix += np.diag(self.error_variances[rows])
            yield matrix, covariances[subdiagonal]


class KroneckerLikelihood:
    """The Gaussian log-likelihood of a separable covariance with every site at every time.

    Then Σ = T ⊗ S / C(0, 0), where T and S are the covariances among one site's times and among one
    time's sites.
    """

    def __init__(self, points: Points, columns: Floats, reml: bool) -> None:
        sites, self.reml = len(points.sites), reml
        self.columns = columns.reshape(-1, sites, columns.shape[1]).transpose(2, 0, 1)
        axes = np.arange(0, len(points), sites), np.arange(sites)
        first, second = np.hstack([np.reshape(np.meshgrid(axis, axis), (2, -1)) for axis in axes])
        self.separations, index = Separations.among(points, first, second, directed=False)
        parts = np.split(index, [len(axes[0]) ** 2])
        self._index: list[Integers] = [
            part.reshape(len(axis), -1) for part, axis in zip(parts, axes, strict=True)
        ]

    def evaluate(self, covariances: Floats) -> tuple[float, Floats]:
        time, space = (covariances[index] for index in self._index)
        variance = covariances[0]
        times, sites = self.columns.shape[1:]
        log_determinants = [
            2 * np.log(np.diag(np.linalg.cholesky(matrix))).sum() for matrix in (time, space)
        ]
        inverse_time = np.linalg.inv(time)
        inverse_space = np.linalg.inv(space)
        weighted = variance * inverse_time @ self.columns @ inverse_space
        gram = np.einsum("kts,lts->kl", self.columns, weighted)
        log_determinant = (
            sites * log_determinants[0]
            + times * log_determinants[1]
            - times * sites * np.log(variance)
        )
        value, contrasts = profile_likelihood(gram, log_determinant, times * sites, self.reml)
        w = np.einsum("kts,kl->lts", weighted, contrasts)
        by_time = (w @ space @ w.transpose(0, 2, 1)).sum(axis=0) / variance - sites * inverse_time
        by_space = (w.transpose(0, 2, 1) @ time @ w).sum(axis=0) / variance - times * inverse_space
        gradient = np.zeros(len(covariances))
        for index, terms in zip(self._index, (by_time, by_space), strict=True):
            gradient += np.bincount(index.ravel(), terms.ravel(), len(covariances))
        gradient[0] -= np.vdot(by_time, time) / variance  # C(0, 0) is also the divisor of T ⊗ S
        return value, gradient / 2
