"""Standard errors and a convergence check from the Hessian of a log-likelihood at its maximum."""

from dataclasses import dataclass

import numpy as np

from engine.numerics.arrays import Flags, Floats

# A parameter whose standard error exceeds 1 / √(this) counts as not determined by the data.
_MIN_CURVATURE = 0.01


@dataclass(frozen=True)
class HessianSummary:
    """What the curvature of a log-likelihood says about the point where an optimiser stopped.

    With H the negative Hessian and g the gradient, both over the `determined` parameters,

        covariance = H⁻¹        gain = gᵀ H⁻¹ g / 2

    `covariance` is zero for the other parameters. `gain` is the rise in log-likelihood that one
    more Newton step would bring, and is infinite at a saddle point.
    """

    covariance: Floats
    determined: Flags
    gain: float

    @classmethod
    def of(cls, gradient: Floats, hessian: Floats, candidates: Flags) -> "HessianSummary":
        """Summarise the negative Hessian `hessian` over the parameters flagged in `candidates`."""
        determined = _determined(hessian, candidates)
        block, covariance = np.ix_(determined, determined), np.zeros_like(hessian)
        if not np.all(np.linalg.eigvalsh(hessian[block]) > 0):
            return cls(covariance, np.zeros_like(determined), np.inf)
        covariance[block] = np.linalg.inv(hessian[block])
        return cls(covariance, determined, float(gradient @ covariance @ gradient / 2))


def _determined(hessian: Floats, candidates: Flags) -> Flags:
    """The candidates that remain after dropping the main parameter of each flat direction."""
    kept = candidates.copy()
    while kept.any():
        curvatures, directions = np.linalg.eigh(hessian[np.ix_(kept, kept)])
        flattest = np.argmin(np.abs(curvatures))
        if abs(curvatures[flattest]) > _MIN_CURVATURE:
            break
        kept[np.flatnonzero(kept)[np.argmax(np.abs(directions[:, flattest]))]] = False
    return kept
