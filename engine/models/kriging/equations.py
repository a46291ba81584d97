"""The kriging predictor and its variance, from inner products under the inverse covariance.

With Σ the covariance among the observations, c their covariance with the target, z their values,
F their trend terms and f the target's, write ⟨a, b⟩ = aᵀΣ⁻¹b and r = f - ⟨F, c⟩. Then

    mean     = ⟨c, z⟩ + rᵀ ⟨F, F⟩⁻¹ ⟨F, z⟩
    variance = C(0, 0) - ⟨c, c⟩ + rᵀ ⟨F, F⟩⁻¹ r

Simple kriging has no F, and ordinary kriging a column of ones.
"""

from dataclasses import dataclass

import numpy as np

from engine.covariance.families.classical import Covariance
from engine.covariance.likelihood.tapering import Taper
from engine.data.points import Points
from engine.errors import listing
from engine.numerics.arrays import Flags, Floats, Integers

_ROUND_OFF = 1e-9


@dataclass(frozen=True)
class ConditioningData:
    """The observations that kriging conditions on, with their covariance.

    Attributes
    ----------
    covariance : Covariance
        The covariance of the residual field.
    points : Points
        The observations' sites and times, in the covariance's warped coordinates.
    columns : ndarray
        The values z and then the trend terms F, with a row for each point.
    noise : float
        The measurement variance that targets lack. It is 0 unless the smooth field is predicted.
    error_variances : ndarray or None
        The known variance of each observation's error, which is added to the diagonal of Σ.
    """

    covariance: Covariance
    points: Points
    columns: Floats
    noise: float = 0.0
    error_variances: Floats | None = None

    @property
    def drifts(self) -> bool:
        """Whether the covariance depends on the direction of a displacement."""
        return self.covariance.geometry is not None and self.covariance.geometry.drifts

    def along(self, points: Points) -> Floats:
        """Each site's inner product with the velocity."""
        geometry = self.covariance.geometry
        return (
            points.sites.positions @ geometry.velocity if geometry else np.zeros(len(points.sites))
        )

    def between(
        self, first: Points, second: Points, taper: Taper | None = None, noise: float = 0.0
    ) -> Floats:
        """The covariances of two sets of points, less `noise` where they coincide."""
        distance = first.sites.distances(second.sites.take(second.site))[first.site]
        lag = first.step[:, None] - second.step
        downstream = (
            self.along(first)[first.site, None] - self.along(second)[second.site]
            if self.drifts
            else None
        )
        covariances = self.covariance(distance, lag, downstream)
        if noise:
            covariances = covariances - noise * ((distance == 0) & (lag == 0))
        return covariances * taper(distance, lag) if taper else covariances

    def singular(self, sites: Integers) -> str:
        """The message for a system that has no solution on account of these sites."""
        return (
            f"Under this covariance, values at site {listing(self.points.sites.ids[sites], 4)} "
            "follow exactly from others, so kriging has no solution. Give the covariance a nugget."
        )


def solve(products: Floats, terms: Floats, sill: float) -> tuple[Floats, Floats, list[str]]:
    """The kriging means and variances, and the reasons for any failure.

    `products` holds each target's inner products among (c, z, F), `terms` is f and `sill` is C(0,
    0).
    """
    mean, variance = products[:, 0, 1].copy(), sill - products[:, 0, 0]
    problems = []
    if terms.shape[1]:
        usable = np.isfinite(mean)
        determined = usable.copy()
        determined[usable] = _has_full_rank(products[usable, 2:, 2:])
        if np.any(usable & ~determined):
            problems.append(
                "The trend's covariates do not vary enough among some targets' neighbours. "
                "Use more neighbours or fewer covariates."
            )
        gram = np.where(determined[:, None, None], products[:, 2:, 2:], np.eye(terms.shape[1]))
        constraint_gap = np.where(determined[:, None], terms - products[:, 2:, 0], np.nan)
        multipliers = np.linalg.solve(gram, constraint_gap[..., None])[..., 0]
        mean += np.sum(multipliers * products[:, 2:, 1], axis=1)
        variance += np.sum(multipliers * constraint_gap, axis=1)
    if np.any(negative := variance < -_ROUND_OFF * sill):
        problems.append(
            "Some variances are negative, so the covariance is not valid for these sites."
        )
        mean[negative] = variance[negative] = np.nan
    return mean, np.maximum(variance, 0.0), problems


def _has_full_rank(gram: Floats) -> Flags:
    if gram.shape[1] == 1:
        return gram[:, 0, 0] > 0
    eigenvalues = np.linalg.eigvalsh(gram)
    return eigenvalues[:, 0] > 1e-12 * eigenvalues[:, -1]
