"""A field's kriging errors over a region, and how they change as sites come and go.

With C the covariance of the kriging errors, a new site at c changes it by a matrix of rank one:

    C′(a, b) = C(a, b) − C(a, c) C(c, b) / C(c, c)

Without the site s, the variance at a rises by λₛ(a)² / Qₛₛ, where λ are the kriging weights and Q
is the inverse of the sites' covariance matrix. Neither depends on the measured values.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.blas import sger

from engine.errors import FitError
from engine.models.anomalies.kernel import SiteFeatures
from engine.models.spatial_covariance import SpatialField
from engine.numerics.arrays import Floats, Integers

# As a share of the prior variance. It lets sites coincide where there is no nugget.
_JITTER = 1e-12
_PAIRS_AT_ONCE, _GAP_ROUNDS = 30_000, 4


class ConditionedField:
    """A field given the `sites`, at the `cells` of a region and at `candidates` for new sites.

    `completeness` is the share of times at which each site has a value. The covariances of the
    cells with the candidates in `screened` are kept up to date; any others are computed on demand.
    """

    def __init__(
        self,
        field: SpatialField,
        sites: SiteFeatures,
        cells: SiteFeatures,
        candidates: SiteFeatures,
        completeness: Floats,
        screened: Integers,
    ) -> None:
        self._field, self._cells, self._candidates = field, cells, candidates
        jitter = _JITTER * float(np.median(field.variances(sites)))
        matrix = self._prior(sites, sites) + np.diag(sites.noise + jitter)
        if not field.is_lasting:
            matrix += np.diag(_noise_of_gaps(matrix, completeness))
        self._whitening = _inverse_factor(matrix)
        # C(a, b) is the prior covariance less the inner product of these columns a and b.
        self._of_cells = self._whitening @ self._prior(sites, cells)
        self._of_candidates = self._whitening @ self._prior(sites, candidates)
        self.variances = np.maximum(
            field.variances(cells) - np.sum(self._of_cells**2, axis=0), jitter
        )
        # A new site is taken to be as noisy as the typical one.
        self._noise = max(float(np.median(sites.noise)), 0) + 100 * jitter
        self._unexplained = field.variances(candidates) - np.sum(self._of_candidates**2, axis=0)
        self._screened, self._scale = screened, float(self.variances.mean())
        self._kept = np.asfortranarray(self._covariances(screened) / self._scale, np.float32)

    def reductions(self, index: Integers) -> Floats:
        """Over (cell, candidate), the variance that each of some candidates alone would remove."""
        return np.asarray(self._covariances(index) ** 2 / self._measurement_variances(index))

    def screened_reductions(self, weights: Floats) -> Floats:
        """For each screened candidate, the weighted sum of its `reductions`."""
        scaled = (weights * self._scale).astype(np.float32)
        sums = np.einsum("i,ij,ij->j", scaled, self._kept, self._kept).astype(float)
        return np.asarray(sums * self._scale / self._measurement_variances(self._screened))

    def add(self, candidate: int) -> Floats:
        """Condition on a new site, and return the variance that it removes from each cell."""
        index = np.array([candidate])
        sd = np.sqrt(self._measurement_variances(index)[0])
        at_cells = self._covariances(index)[:, 0] / sd
        at_candidates = self._prior(self._candidates.take(index), self._candidates)[0]
        at_candidates = (
            at_candidates - self._of_candidates[:, candidate] @ self._of_candidates
        ) / sd
        self._of_cells = np.vstack([self._of_cells, at_cells])
        self._of_candidates = np.vstack([self._of_candidates, at_candidates])
        self._unexplained = self._unexplained - at_candidates**2
        root = self._scale**0.5
        self._kept = sger(
            -1, at_cells / root, at_candidates[self._screened] / root, a=self._kept, overwrite_a=1
        )
        return np.asarray(at_cells**2)

    def site_losses(self, weights: Floats) -> "SiteLosses":
        """What the cells, with these weights, owe to each of the original sites."""
        kriging_weights = self._whitening.T @ self._of_cells[: len(self._whitening)]
        gram = (kriging_weights * weights) @ kriging_weights.T
        return SiteLosses(self._whitening.T @ self._whitening, gram)

    def _measurement_variances(self, index: Integers) -> Floats:
        return np.asarray(np.maximum(self._unexplained[index], 0) + self._noise)

    def _covariances(self, index: Integers) -> Floats:
        prior = self._prior(self._candidates.take(index), self._cells)
        return np.asarray(prior - self._of_candidates[:, index].T @ self._of_cells).T

    def _prior(self, first: SiteFeatures, second: SiteFeatures) -> Floats:
        """The covariances, in blocks that fit the processor's cache."""
        blocks = np.array_split(
            np.arange(len(first)), -(-len(first) * len(second) // _PAIRS_AT_ONCE)
        )
        return np.vstack([self._field.covariance(first.take(b), second) for b in blocks if len(b)])


class SiteLosses:
    """The rise in a weighted sum of variances without each site, as sites are taken away in turn.

    `precision` is Q, and `gram` is Σₐ weight(a) λ(a) λ(a)ᵀ.
    """

    def __init__(self, precision: Floats, gram: Floats) -> None:
        self._precision, self._gram = precision, gram
        self._is_open = np.ones(len(gram), bool)

    @property
    def each(self) -> Floats:
        """The loss without each site; infinite for those that are gone."""
        losses = np.full(len(self._gram), np.inf)
        np.divide(np.diag(self._gram), np.diag(self._precision), losses, where=self._is_open)
        return np.maximum(losses, 0)

    def remove(self, site: int) -> None:
        """Take a site away. Its kriging weight passes to the others: λ′ = λ − λₛ Qₛ / Qₛₛ."""
        passed = self._precision[site] / self._precision[site, site]
        self._precision = self._precision - np.outer(passed, self._precision[site])
        self._gram = self._gram - np.outer(passed, self._gram[site])
        self._gram -= np.outer(self._gram[:, site], passed)
        self._is_open[site] = False


def _noise_of_gaps(matrix: Floats, completeness: Floats) -> Floats:
    """The noise with which a site that always measured would remove as much variance, on average.

    A site with the leave-one-out variance v and values at a share p of the times removes
    p c² / v, which is c² / (v + τ) for τ = v (1 − p) / p. As v depends on the others' τ, this is
    iterated.
    """
    noise = np.zeros(len(matrix))
    for _ in range(_GAP_ROUNDS if completeness.min() < 1 else 0):
        left_out = 1 / np.sum(_inverse_factor(matrix + np.diag(noise)) ** 2, axis=0) - noise
        noise = np.maximum(left_out, 0) * (1 - completeness) / completeness
    return noise


def _inverse_factor(matrix: Floats) -> Floats:
    try:
        factor = cholesky(matrix, lower=True)
    except ValueError:  # it is not positive definite, or not finite
        raise FitError(
            "The model's covariance between the sites is singular. Give it a nugget."
        ) from None
    return np.asarray(solve_triangular(factor, np.eye(len(matrix)), lower=True))
