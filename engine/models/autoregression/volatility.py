"""How large the innovations are at each time."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from engine.models.autoregression.smoothing import Autoregression, Smoothed, stacked
from engine.numerics.arrays import Floats
from engine.numerics.incomplete import IncompleteGaussian

# A time's variance is shrunk, as if by so many more values, to that of the steps around it.
_PRIOR_COUNT, _BANDWIDTH_STEPS = 8, 6


@dataclass(frozen=True)
class Volatility:
    """For each time, the squared Mahalanobis length of its known innovations, and their count."""

    squares: Floats
    counts: Floats

    @classmethod
    def of(cls, process: Autoregression, smoothed: Smoothed) -> "Volatility":
        """An innovation counts as known if its site has a value then and a step earlier."""
        innovations = stacked(smoothed.values, process.order) @ process.filter.T
        known = ~smoothed.missing & ~np.roll(smoothed.missing, 1, axis=0)
        known[0] = False
        solved = IncompleteGaussian(process.innovation, known).solve(innovations)
        return cls(np.sum(solved * innovations, axis=1), known.sum(axis=1).astype(float))

    def weights(self, before: int = 0, after: int = 0) -> Floats:
        """One over each time's variance factor, for the table with empty steps added at its ends.

        The factors average 1 over the table, so that the process holds their overall size.
        """
        if not self.squares.sum() > 0:
            return np.ones(before + len(self.squares) + after)
        usual = self.squares.sum() / self.counts.sum()
        squares, counts = (np.pad(a, (before, after)) for a in (self.squares / usual, self.counts))
        near_squares, near_counts = (
            gaussian_filter1d(a, _BANDWIDTH_STEPS, mode="constant") for a in (squares, counts)
        )
        nearby = (near_squares + 1) / (near_counts + 1)
        factors = (squares + _PRIOR_COUNT * nearby) / (counts + _PRIOR_COUNT)
        return np.asarray(factors[before : before + len(self.squares)].mean() / factors)
