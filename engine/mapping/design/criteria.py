"""What a design lowers, as a function of the share ρ of each cell's variance that is removed."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import ndtri

from engine.numerics.arrays import Floats

_ANGLES = np.linspace(0, np.pi / 2, 49)


class DesignCriterion(ABC):
    """A mean over the cells of a region. `now` is each cell's value with today's network."""

    now: Floats

    @abstractmethod
    def fall(self, shares: Floats) -> Floats:
        """How far each cell's value falls, for shares over (cell, design)."""

    @abstractmethod
    def slope(self, shares: Floats) -> Floats:
        """The derivative of that fall, for one share in each cell."""


class MeanVariance(DesignCriterion):
    """The prediction variance."""

    def __init__(self, variances: Floats) -> None:
        self.now = variances

    def fall(self, shares: Floats) -> Floats:
        return np.asarray(self.now[:, None] * shares)

    def slope(self, shares: Floats) -> Floats:
        return self.now


class ExceedanceDoubt(DesignCriterion):
    """The variance p (1 − p) of whether a value exceeds the limit, averaged over times.

    New sites will move p in a way that is not yet known. With z = Φ⁻¹(p), the doubt is expected to
    fall by Φ₂(z, z; ρ) − p², for the bivariate normal distribution Φ₂. That is

        ∫ exp(−z² / (1 + sin θ)) dθ / 2π,    from θ = 0 to arcsin ρ

    which is tabulated for each cell. `probabilities` are p over (cell, time), and `time_weights`
    add up to 1.
    """

    def __init__(self, probabilities: Floats, time_weights: Floats) -> None:
        self.now = (probabilities * (1 - probabilities)) @ time_weights
        squares = ndtri(probabilities) ** 2
        densities = [np.exp(-squares / (1 + np.sin(angle))) @ time_weights for angle in _ANGLES]
        self._densities = np.column_stack(densities) / (2 * np.pi)
        self._integrals = cumulative_trapezoid(self._densities, _ANGLES, initial=0)

    def fall(self, shares: Floats) -> Floats:
        return np.minimum(_interpolated(self._integrals, shares), self.now[:, None])

    def slope(self, shares: Floats) -> Floats:
        density = _interpolated(self._densities, shares[:, None])[:, 0]
        return np.asarray(density / np.sqrt(np.maximum(1 - shares**2, 1e-4)))


def _interpolated(table: Floats, shares: Floats) -> Floats:
    """Each row of a table over (cell, angle), at the angles whose sines are that cell's shares."""
    position = np.arcsin(np.clip(shares, 0, 1)) / _ANGLES[1]
    below = np.minimum(position.astype(np.int64), len(_ANGLES) - 2)
    low, high = (np.take_along_axis(table, below + step, axis=1) for step in (0, 1))
    return np.asarray(low + (position - below) * (high - low))
