"""A linear model of coregionalisation by penalised maximum likelihood.

Each coregionalisation matrix is searched as B = (S T)(S T)ᵀ, where S is the Cholesky factor of its
prior mode and T is lower triangular. Every step of the search is therefore a valid model.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri
from scipy.optimize import minimize

from engine.covariance.families.shapes import correlation_slope
from engine.data.secondary.variables import Series
from engine.models.cokriging.coregionalisation import (
    Coregionalisation,
    CoStructure,
    basic_correlation,
)
from engine.models.cokriging.field import indicators
from engine.numerics.arrays import Floats
from engine.numerics.incomplete import IncompleteGaussian
from engine.parallel.cancellation import checkpoint

# From a covariance matrix: minus the log-likelihood, and its derivatives by that matrix's entries.
Likelihood = Callable[[Floats], tuple[float, Floats]]
# A range has a log-normal prior, and bounds around its median.
_RANGE_SD, _RANGE_BOUND = 1.0, 5.0
_LOG_BOUND, _ENTRY_BOUND, _MAX_ITERATIONS = 6.0, 100.0, 150


@dataclass(frozen=True)
class SeriesBlock:
    """Some series with their likelihood, which rests on `count` values. Blocks are independent."""

    series: Series
    likelihood: Likelihood
    count: int

    @classmethod
    def of_one_draw(cls, series: Series, values: Floats, noise: Floats | float) -> "SeriesBlock":
        """The restricted likelihood of values with a mean for each variable, and known `noise`."""
        design = indicators(series)
        values = values - design @ (values @ design / design.sum(axis=0))

        def likelihood(covariance: Floats) -> tuple[float, Floats]:
            factor, failed = dpotrf(covariance + noise, lower=True)
            if failed:
                raise np.linalg.LinAlgError
            lower = dpotri(factor, lower=True)[0]
            precision = lower + np.tril(lower, -1).T
            information = design.T @ (weighted := precision @ design)
            projection = precision - weighted @ np.linalg.solve(information, weighted.T)
            solved = projection @ values
            twice = 2 * np.log(np.diag(factor)).sum() + np.linalg.slogdet(information)[1]
            return (twice + values @ solved) / 2, (projection - np.outer(solved, solved)) / 2

        return cls(series, likelihood, len(values))

    @classmethod
    def of_rows(cls, series: Series, rows: Floats) -> "SeriesBlock":
        """The likelihood of independent rows of mean 0, with NaN in their gaps."""
        observed, known = np.isfinite(rows), np.nan_to_num(rows)

        def likelihood(covariance: Floats) -> tuple[float, Floats]:
            gaussian = IncompleteGaussian(covariance, observed)
            solved = gaussian.solve(known)
            twice = gaussian.log_determinant + float(np.vdot(known, solved))
            return twice / 2, (gaussian.information - solved.T @ solved) / 2

        return cls(series, likelihood, int(observed.sum()))


def maximise(
    prior: Sequence[CoStructure], blocks: Sequence[SeriesBlock], strength: float
) -> tuple[Coregionalisation, bool]:
    """The posterior mode, and whether the search converged. It begins at the `prior` mode.

    Each matrix has the Wishart penalty ν (tr(T Tᵀ) − log |T Tᵀ|) / 2, which weighs as much as
    ν = `strength` draws. It keeps the matrix away from singular ones, and decides any cross sill
    on which the data are silent.
    """
    search = _Objective(prior, blocks, strength)
    start = np.zeros((len(prior), len(search.lower[0]) + 1))
    limits = np.append(np.where(search.is_diagonal, _LOG_BOUND, _ENTRY_BOUND), _RANGE_BOUND)
    # The search stops by the relative change, which must not depend on the values' unit.
    offset, size = search(start)[0], np.sqrt(sum(block.count for block in blocks))

    def scaled(flat: Floats) -> tuple[float, Floats]:
        checkpoint()
        try:
            value, gradient = search(flat.reshape(start.shape))
        except np.linalg.LinAlgError:
            return 1e10, np.zeros(len(flat))
        return (value - offset) / size, gradient.ravel() / size

    result = minimize(
        scaled,
        start.ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-limit, limit) for limit in np.tile(limits, len(prior))],
        options={"maxiter": _MAX_ITERATIONS, "ftol": 1e-4, "maxcor": 30},
    )
    structures = []
    for index, row in enumerate(result.x.reshape(start.shape)):
        _, matrix, scale = search.structure(index, row)
        structures.append(prior[index].replace(sills=matrix.tolist(), range=scale))
    return Coregionalisation(tuple(structures)), bool(result.nit < _MAX_ITERATIONS)


class _Objective:
    """Minus the log posterior. A structure's row of parameters is T's entries, then its range."""

    def __init__(
        self, prior: Sequence[CoStructure], blocks: Sequence[SeriesBlock], strength: float
    ) -> None:
        self.prior, self.blocks, self.strength = prior, blocks, strength
        self.roots = [np.linalg.cholesky(part.matrix) for part in prior]
        self.size = len(prior[0].sills)
        self.lower = np.tril_indices(self.size)
        self.is_diagonal = self.lower[0] == self.lower[1]
        self.distances = [block.series.sites.distances(block.series.sites) for block in blocks]
        self.members = [np.eye(self.size)[block.series.variable] for block in blocks]

    def structure(self, index: int, row: Floats) -> tuple[Floats, Floats, float | None]:
        """T, B and the range."""
        factor, scale = np.zeros((self.size, self.size)), self.prior[index].range
        factor[self.lower] = np.where(self.is_diagonal, np.exp(row[:-1]), row[:-1])
        root = self.roots[index] @ factor
        matrix = root @ root.T
        return factor, (matrix + matrix.T) / 2, scale and scale * float(np.exp(row[-1]))

    def __call__(self, parameters: Floats) -> tuple[float, Floats]:
        factors, matrices, scales = zip(
            *(self.structure(index, row) for index, row in enumerate(parameters)), strict=True
        )
        value, gradient = 0.0, np.zeros(parameters.shape)
        by_matrix = np.zeros((len(self.prior), self.size, self.size))
        for block, distance, members in zip(self.blocks, self.distances, self.members, strict=True):
            sills = [members @ matrix @ members.T for matrix in matrices]
            correlations = [
                basic_correlation(part.shape, distance, scale, part.smoothness)
                for part, scale in zip(self.prior, scales, strict=True)
            ]
            term, slopes = block.likelihood(np.einsum("kij,kij->ij", sills, correlations))
            value += term
            for k, (part, scale) in enumerate(zip(self.prior, scales, strict=True)):
                by_matrix[k] += members.T @ (slopes * correlations[k]) @ members
                if scale is not None:
                    by_range = correlation_slope(part.shape, distance / scale, part.smoothness)
                    gradient[k, -1] += np.vdot(slopes * sills[k], by_range)
        for k, (root, factor, row) in enumerate(zip(self.roots, factors, parameters, strict=True)):
            value += self.strength * (np.sum(factor**2) / 2 - row[:-1][self.is_diagonal].sum())
            value += (row[-1] / _RANGE_SD) ** 2 / 2
            by_entry = (2 * root.T @ by_matrix[k] @ root @ factor + self.strength * factor)[
                self.lower
            ]
            by_log = by_entry * factor[self.lower] - self.strength
            gradient[k, :-1] = np.where(self.is_diagonal, by_log, by_entry)
            gradient[k, -1] += row[-1] / _RANGE_SD**2
        return value, gradient
