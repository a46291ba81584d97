"""What the Hessian of a log-likelihood says about the point where a search ended."""

from dataclasses import dataclass

import numpy as np

from engine.numerics.arrays import Flags, Floats

# A coordinate whose standard error is beyond 1 / √(this) is not determined at all.
_LEAST_CURVATURE = 0.01


@dataclass(frozen=True)
class Peak:
    """`covariance` inverts the negative Hessian over the `determined` coordinates, and is zero
    elsewhere. `gain` is the rise that one more Newton step promises; infinite at a saddle.
    """

    covariance: Floats
    determined: Flags
    gain: float

    @classmethod
    def of(cls, gradient: Floats, hessian: Floats, candidates: Flags) -> "Peak":
        """Examine the `candidates`, given the negative Hessian."""
        determined = _determined(hessian, candidates)
        block, covariance = np.ix_(determined, determined), np.zeros_like(hessian)
        if not np.all(np.linalg.eigvalsh(hessian[block]) > 0):
            return cls(covariance, np.zeros_like(determined), np.inf)
        covariance[block] = np.linalg.inv(hessian[block])
        return cls(covariance, determined, float(gradient @ covariance @ gradient / 2))


def _determined(hessian: Floats, candidates: Flags) -> Flags:
    """Drop, one by one, the coordinate that leads each direction in which the surface is flat."""
    kept = candidates.copy()
    while kept.any():
        curvatures, directions = np.linalg.eigh(hessian[np.ix_(kept, kept)])
        flattest = np.argmin(np.abs(curvatures))
        if abs(curvatures[flattest]) > _LEAST_CURVATURE:
            break
        kept[np.flatnonzero(kept)[np.argmax(np.abs(directions[:, flattest]))]] = False
    return kept
