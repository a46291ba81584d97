"""The full Gaussian likelihood: exact, tapered, or by Kronecker algebra.

`columns` holds the values z and then the trend's terms F. With w = Σ⁻¹(z - F b), the derivative by
Σ is (w wᵀ - Σ⁻¹) / 2.
"""

from collections.abc import Iterator

import numpy as np

from engine.covariance.likelihood.separations import Separations, profile
from engine.covariance.likelihood.tapering import BandedFactor, Block, Taper, time_blocks
from engine.data.points import Points
from engine.numerics.arrays import Floats, Integers


class Gaussian:
    """For points in the order of time, of which those `reach` or more apart are uncorrelated."""

    def __init__(
        self,
        points: Points,
        columns: Floats,
        reach: float,
        directed: bool,
        reml: bool = False,
        taper: Taper | None = None,
    ) -> None:
        self.columns, self.reml, self.rows = columns, reml, time_blocks(points.step, reach)
        cells = [
            np.mgrid[own, other].astype(np.int32)
            for own, before in self.rows
            for other in (own, before)
        ]
        first, second = np.hstack([part.reshape(2, -1) for part in cells])
        self.separations, index = Separations.among(points, first, second, directed)
        parts = np.split(index, np.cumsum([part[0].size for part in cells])[:-1])
        self._index = [part.reshape(own.shape[1:]) for part, own in zip(parts, cells, strict=True)]
        self._taper = taper(self.separations.distance, self.separations.lag) if taper else 1.0

    def evaluate(self, covariances: Floats) -> tuple[float, Floats]:
        factor = BandedFactor(self.rows, self._blocks(covariances * self._taper))
        whitened = factor.whiten(self.columns)
        value, contrasts = profile(
            whitened.T @ whitened, factor.log_determinant, len(whitened), self.reml
        )
        w, index, terms = factor.weigh(whitened @ contrasts), [], []
        for at, (own, across) in zip(
            reversed(range(len(self.rows))), factor.inverse_blocks(), strict=True
        ):
            rows, before = self.rows[at]
            terms += [
                ((w[rows] @ w[rows].T - own) / 2).ravel(),
                (w[rows] @ w[before].T - across).ravel(),
            ]
            index += [part.ravel() for part in self._index[2 * at : 2 * at + 2]]
        slopes = np.bincount(np.concatenate(index), np.concatenate(terms), len(covariances))
        return value, np.asarray(slopes * self._taper)

    def _blocks(self, covariances: Floats) -> Iterator[Block]:
        for own, across in zip(self._index[::2], self._index[1::2], strict=True):
            yield covariances[own], covariances[across]


class Kronecker:
    """For a separable covariance and every site at every time: Σ = T ⊗ S / C(0, 0).

    T and S are the covariances among one site's times and among one time's sites.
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
        variance, (times, sites) = covariances[0], self.columns.shape[1:]
        logs = [2 * np.log(np.diag(np.linalg.cholesky(matrix))).sum() for matrix in (time, space)]
        inverse_time, inverse_space = np.linalg.inv(time), np.linalg.inv(space)
        weighted = variance * inverse_time @ self.columns @ inverse_space
        gram = np.einsum("kts,lts->kl", self.columns, weighted)
        log_determinant = sites * logs[0] + times * logs[1] - times * sites * np.log(variance)
        value, contrasts = profile(gram, log_determinant, times * sites, self.reml)
        w = np.einsum("kts,kl->lts", weighted, contrasts)
        by_time = (w @ space @ w.transpose(0, 2, 1)).sum(axis=0) / variance - sites * inverse_time
        by_space = (w.transpose(0, 2, 1) @ time @ w).sum(axis=0) / variance - times * inverse_space
        slopes = sum(
            np.bincount(index.ravel(), terms.ravel(), len(covariances))
            for index, terms in zip(self._index, (by_time, by_space), strict=True)
        )
        return value, (
            slopes - (np.arange(len(covariances)) == 0) * np.vdot(by_time, time) / variance
        ) / 2
