"""The shape of a set of values, beside the normal distribution."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from engine.numerics.arrays import Floats, Integers

_MAX_QUANTILES, _MAX_BINS = 600, 80


@dataclass(frozen=True)
class Shape:
    """A histogram, and the values at standard normal quantiles for a QQ plot."""

    edges: Floats
    counts: Integers
    normal: Floats
    quantiles: Floats
    mean: float
    deviation: float
    skewness: float

    @classmethod
    def of(cls, values: Floats) -> "Shape":
        """The shape of the values that exist. The QQ plot keeps its tails whole."""
        ordered = np.sort(values[~np.isnan(values)])
        size, mean, deviation = len(ordered), ordered.mean(), ordered.std()
        reach = -ndtri(0.5 / size)
        spread = np.linspace(-reach, reach, _MAX_QUANTILES)
        ranks = np.arange(size) if size <= _MAX_QUANTILES else _ranks(spread, size)
        standard = (ordered - mean) / (deviation or 1)
        counts, edges = np.histogram(ordered, _edges(ordered))
        normal = ndtri((ranks + 0.5) / size)
        return cls(
            edges,
            counts,
            normal,
            ordered[ranks],
            mean,
            deviation,
            float(np.mean(standard**2 * standard)),
        )


def _ranks(normal: Floats, size: int) -> Integers:
    return np.unique(np.clip(ndtr(normal) * size, 0, size - 1).astype(int))


def _edges(ordered: Floats) -> Floats:
    """Whole numbers get bins that are whole numbers wide, so that none is fuller by accident."""
    bins = int(np.clip(2 * len(ordered) ** (1 / 3), 5, _MAX_BINS))
    low, high = ordered[0], ordered[-1]
    if low == high or np.all(ordered == np.round(ordered)):
        width = max(1, np.ceil((high - low) / bins))
        return np.asarray(low - 0.5 + width * np.arange((high - low) // width + 2))
    return np.linspace(low, high, bins + 1)
