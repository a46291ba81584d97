"""The distinct separations among pairs of observations.

Sites and lags repeat, so a likelihood needs the covariance at few separations. Every estimator
here is a function of those values, and gives its derivative by each. The chain rule then serves
all families alike.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from engine.covariance.families.classical import Covariance
from engine.data.geometry import LEAST_DISTANCE_KM
from engine.data.points import Points
from engine.data.steps import are_whole
from engine.numerics.arrays import Floats, Integers


@dataclass(frozen=True)
class Separations:
    """Later less earlier, on a compass's axes. The first entry is that of a value with itself."""

    displacement: Floats
    lag: Floats
    is_apart: np.ndarray

    @classmethod
    def among(
        cls, points: Points, first: Integers, second: Integers, directed: bool
    ) -> tuple["Separations", Integers]:
        """The separations of pairs of points, and which of them each pair has.

        Unless `directed`, two sites count the same whichever of them is the later.
        """
        size, site = len(points.sites), points.site.astype(np.int64)
        lag, a, b = points.step[first] - points.step[second], site[first], site[second]
        swap = np.where(lag == 0, a > b, lag < 0) if directed else a > b
        pair = np.where(swap, b * size + a, a * size + b) * (a != b)
        if are_whole(points.step):
            lag_codes, lags = np.abs(lag).astype(np.int64), None
        else:
            lag_codes, lags = pd.factorize(np.append(0, np.abs(lag)))
            lag_codes = lag_codes[1:]
        index, keys = pd.factorize(np.append(0, lag_codes * size**2 + pair))
        code, (a, b) = keys // size**2, np.divmod(keys % size**2, size)
        positions = points.sites.positions
        found = cls(
            positions[a] - positions[b], code.astype(float) if lags is None else lags[code], a != b
        )
        return found, index[1:].astype(np.int32)

    @cached_property
    def distance(self) -> Floats:
        """The plain distance, without altitude."""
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
            np.sqrt(np.einsum("ij,ij->i", vectors, vectors)), LEAST_DISTANCE_KM * self.is_apart
        )


class Objective(Protocol):
    """A log-likelihood as a function of the covariances at its separations."""

    separations: Separations

    def evaluate(self, covariances: Floats) -> tuple[float, Floats]:
        """Its value and its derivatives. Raises LinAlgError where a matrix is singular."""


def profile(gram: Floats, log_determinant: float, size: int, reml: bool) -> tuple[float, Floats]:
    """The Gaussian log-likelihood at the best trend, from the `gram` matrix of (z, F) under Σ⁻¹.

    Also gives the combinations of (z, F) whose quadratic forms make up its gradient: the residual,
    and for REML the whitened columns of F.
    """
    factor = np.linalg.cholesky(gram[1:, 1:])
    root = np.linalg.inv(factor).T
    residual = np.append(1, -root @ root.T @ gram[1:, 0])
    constant = (size - reml * len(root)) * np.log(2 * np.pi) + reml * 2 * np.log(
        np.diag(factor)
    ).sum()
    value = -(constant + log_determinant + residual @ gram @ residual) / 2
    return float(value), np.column_stack(
        [residual, np.pad(root, [(1, 0), (0, 0)])[:, : None if reml else 0]]
    )
