"""Cubic smoothing splines, with their smoothness chosen by generalised cross-validation.

The spline minimises Σ (y - g(t))² + λ ∫ g″², and λ minimises n · RSS / (n - df)². In a basis that
makes both terms diagonal, every λ costs only a few products.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import eigh

from engine.numerics.arrays import Floats

_PENALTIES = np.logspace(-7, 9, 200)


def curvature_penalty(knots: Floats) -> Floats:
    """∫ g″² as a quadratic form in the coefficients of the cubic B-splines on distinct knots."""
    splines = BSpline(np.pad(knots, 3, mode="edge"), np.eye(len(knots) + 2), 3)
    width = np.diff(knots)[:, None]
    # g″ is linear between knots, so two Gauss points integrate its square exactly.
    nodes = knots[:-1, None] + width * (0.5 + np.array([-1, 1]) / np.sqrt(12))
    curvature = splines(nodes.ravel(), 2) * np.sqrt(np.repeat(width, 2, axis=0))
    return np.asarray(curvature.T @ curvature)


@dataclass(frozen=True)
class Smoother:
    """A cubic smoothing spline for series that share four or more times.

    With B the B-splines at those times and S the scaled curvature penalty, `eigenvectors` U and
    `eigenvalues` d satisfy Uᵀ BᵀB U = diag(d) and Uᵀ S U = diag(1 − d). `design` is B U.
    """

    knots: Floats
    design: Floats
    eigenvectors: Floats
    eigenvalues: Floats

    @classmethod
    def at(cls, times: Floats) -> "Smoother":
        """Knots lie at sorted `times`: at all of the first 50, and then ever more sparsely."""
        count = round(
            np.interp(np.log(len(times)), np.log([4, 50, 200, 800, 3200]), [4, 50, 100, 140, 200])
        )
        distinct_knots = times[
            np.linspace(0, len(times) - 1, min(count, len(times))).round().astype(int)
        ]
        knots = np.pad(distinct_knots, 3, mode="edge")
        design = BSpline(knots, np.eye(len(distinct_knots) + 2), 3)(times)
        gram = design.T @ design
        penalty = curvature_penalty(distinct_knots)
        eigenvalues, eigenvectors = eigh(gram, gram + penalty * np.trace(gram) / np.trace(penalty))
        return cls(knots, design @ eigenvectors, eigenvectors, np.clip(eigenvalues, 0, 1))

    def smooth(self, series: Floats) -> BSpline:
        """The spline through each column of `series`, with a λ of its own."""
        size, projected = len(series), self.design.T @ series
        shrinkage = 1 / (self.eigenvalues + _PENALTIES[:, None] * (1 - self.eigenvalues))
        explained = (2 * shrinkage - shrinkage**2 * self.eigenvalues) @ projected**2
        rss = np.maximum(np.sum(series**2, axis=0) - explained, 0)
        residual_df = (size - shrinkage @ self.eigenvalues)[:, None]
        gcv = np.where(residual_df > 1, rss / np.maximum(residual_df, 1) ** 2, np.inf)
        return BSpline(
            self.knots, self.eigenvectors @ (shrinkage[gcv.argmin(axis=0)].T * projected), 3
        )
