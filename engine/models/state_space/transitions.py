"""The autoregression Yₜ = G Yₜ₋₁ + ηₜ over several steps, and between two times that are known."""

from dataclasses import dataclass

import numpy as np

from engine.numerics.arrays import Floats, Integers


def multi_step(g: Floats, q: Floats, lags: Integers) -> tuple[Floats, Floats]:
    """For each lag j ≥ 0, Gʲ and the variance Vⱼ that j steps add, by doubling."""
    remaining, index = np.unique(lags, return_inverse=True)
    power, added = np.tile(np.eye(len(g)), (len(remaining), 1, 1)), 0 * remaining[:, None, None] * q
    while True:
        remaining, is_odd = remaining // 2, remaining % 2 == 1
        power[is_odd], added[is_odd] = g @ power[is_odd], g @ added[is_odd] @ g.T + q
        if not remaining.any():
            return power[index], added[index]
        g, q = g @ g, g @ q @ g.T + q


@dataclass(frozen=True)
class Bridge:
    """The state j steps into an interval of L steps, given the states at both of its ends.

        Yⱼ = (Gʲ − B Gᴸ) Y₀ + B Y_L + noise,    B = Vⱼ (Gᴸ⁻ʲ)ᵀ V_L⁻¹

    Attributes
    ----------
    weights
        Those of Y₀ and Y_L, side by side.
    variance
        The variance of the noise.
    lag_covariance
        The covariance of the noise with that of the step before.
    """

    weights: Floats
    variance: Floats
    lag_covariance: Floats

    @classmethod
    def of(cls, g: Floats, q: Floats, steps: Integers, lengths: Integers) -> "Bridge":
        """The bridge for each j in `steps`, with its L in `lengths`."""
        base = lengths.max(initial=0) + 1
        keys, index = np.unique(steps * base + lengths, return_inverse=True)
        j, length = np.divmod(keys, base)
        lags = np.concatenate([j, length - j, length, np.maximum(j - 1, 0)])
        powers, variances = (array.reshape(4, -1, *g.shape) for array in multi_step(g, q, lags))
        gain = np.linalg.solve(variances[2], powers[1] @ variances[0]).mT
        unexplained = np.eye(len(g)) - gain @ powers[1]
        weights = np.concatenate([unexplained @ powers[0], gain], axis=2)
        lag_covariance = unexplained @ g @ variances[3]
        return cls(weights[index], (unexplained @ variances[0])[index], lag_covariance[index])
