"""The distinct separations among pairs of observations.

Sites and lags repeat, so a likelihood needs the covariance at few separations. Every estimator here
is a function of those values, and gives its derivative with respect to each. The chain rule then
serves all families alike.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from engine.covariance.families.classical import Covariance
from engine.data.points import Points
from engine.data.space.geometry import MIN_DISTANCE_KM
from engine.data.time.steps import are_whole
from engine.numerics.arrays import Flags, Floats, Integers


@dataclass(frozen=True)
class Separations:
    """Distinct space-time separations. The first is that of a value with itself.

    `displacement` is the later position minus the earlier one, on `LocalAxes`, and `lag` is in
    steps. `is_apart` flags those between different sites, which may share a location.
    """

    displacement: Floats
    lag: Floats
    is_apart: Flags

    @classmethod
    def among(
        cls, points: Points, first: Integers, second: Integers, directed: bool
    ) -> tuple["Separations", Integers]:
        """The separations of pairs of points, and which of them each pair has.

        Unless `directed`, two sites count the same whichever of them is the later.
        """
        size, site = len(points.sites), points.site.astype(np.int64)
        lag = points.step[first] - points.step[second]
        a = site[first]
        b = site[second]
        swap = np.where(lag == 0, a > b, lag < 0) if directed else a > b
        # Each pair of sites gets an integer code; a site with itself gets 0.
        pair = np.where(a == b, 0, np.where(swap, b * size + a, a * size + b))
        if are_whole(points.step):
            lag_codes, lags = np.abs(lag).astype(np.int64), None
        else:
            lag_codes, lags = pd.factorize(np.append(0, np.abs(lag)))
            lag_codes = lag_codes[1:]
        index, keys = pd.factorize(np.append(0, lag_codes * size**2 + pair))
        code = keys // size**2
        a, b = np.divmod(keys % size**2, size)
        positions = points.sites.positions
        separations = cls(
            positions[a] - positions[b], code.astype(float) if lags is None else lags[code], a != b
        )
        return separations, index[1:].astype(np.int32)

    @cached_property
    def distance(self) -> Floats:
        """The isotropic distance in km, without altitude."""
        return self._length(self.displacement[:, :3])

    def covariances(self, covariance: Covariance) -> Floats:
        """The covariance at each separation."""
        if (geometry := covariance.geometry) is None:
            return covariance(self.distance, self.lag)
        warped = geometry.warp(self.displacement)
        return covariance(
            self._length(warped), self.lag, warped @ geometry.velocity if geometry.drifts else None
        )

    def _length(self, vectors: Floats) -> Floats:
        return np.maximum(
            np.sqrt(np.einsum("ij,ij->i", vectors, vectors)), MIN_DISTANCE_KM * self.is_apart
        )


class Objective(Protocol):
    """A log-likelihood as a function of the covariances at its separations."""

    separations: Separations

    def evaluate(self, covariances: Floats) -> tuple[float, Floats]:
        """The value and its gradient. Raises `LinAlgError` if a matrix is singular."""


def profile_likelihood(
    gram: Floats, log_determinant: float, size: int, reml: bool
) -> tuple[float, Floats]:
    """The Gaussian log-likelihood, with the trend's coefficients b at their GLS estimate.

        −2 ℓ = n log 2π + log |Σ| + (z − F b)ᵀ Σ⁻¹ (z − F b)

    With `reml`, n is lowered by the number of coefficients and log |Fᵀ Σ⁻¹ F| is added. `gram` is
    (z, F)ᵀ Σ⁻¹ (z, F), `log_determinant` is log |Σ| and `size` is n.

    Also returns the combinations of (z, F) whose quadratic forms make up the gradient, as columns:
    the residual, and for REML the whitened columns of F.
    """
    factor = np.linalg.cholesky(gram[1:, 1:])
    root = np.linalg.inv(factor).T
    residual = np.append(1, -root @ root.T @ gram[1:, 0])
    if reml:
        constant = (size - len(root)) * np.log(2 * np.pi) + 2 * np.log(np.diag(factor)).sum()
        contrasts = np.column_stack([residual, np.pad(root, [(1, 0), (0, 0)])])
    else:
        constant = size * np.log(2 * np.pi)
        contrasts = residual[:, None]
    return float(-(constant + log_determinant + residual @ gram @ residual) / 2), contrasts
