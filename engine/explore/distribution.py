"""The empirical distribution of a set of values, for a histogram and a normal QQ plot."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from engine.numerics.arrays import Floats, Integers

_MAX_QUANTILES, _MAX_BINS = 600, 80


@dataclass(frozen=True)
class EmpiricalDistribution:
    """A histogram, a normal QQ plot and the moments of a set of values.

    `edges` and `counts` are the histogram. `normal` holds standard normal quantiles, and
    `quantiles` the values at the same probabilities. `deviation` is the standard deviation.
    """

    edges: Floats
    counts: Integers
    normal: Floats
    quantiles: Floats
    mean: float
    deviation: float
    skewness: float

    @classmethod
    def of(cls, values: Floats) -> "EmpiricalDistribution":
        """The distribution of the values that are not NaN. The QQ plot is thinned mid-range."""
        ordered = np.sort(values[~np.isnan(values)])
        size, mean, deviation = len(ordered), ordered.mean(), ordered.std()
        max_score = -ndtri(0.5 / size)
        normal_scores = np.linspace(-max_score, max_score, _MAX_QUANTILES)
        ranks = np.arange(size) if size <= _MAX_QUANTILES else _ranks(normal_scores, size)
        standardised = (ordered - mean) / (deviation or 1)
        counts, edges = np.histogram(ordered, _edges(ordered))
        normal = ndtri((ranks + 0.5) / size)
        return cls(
            edges,
            counts,
            normal,
            ordered[ranks],
            mean,
            deviation,
            float(np.mean(standardised**2 * standardised)),
        )


def _ranks(normal: Floats, size: int) -> Integers:
    return np.unique(np.clip(ndtr(normal) * size, 0, size - 1).astype(int))


def _edges(ordered: Floats) -> Floats:
    """Bin edges. Integers get bins of integer width, so that each covers equally many."""
    bins = int(np.clip(2 * len(ordered) ** (1 / 3), 5, _MAX_BINS))
    low, high = ordered[0], ordered[-1]
    if low == high or np.all(ordered == np.round(ordered)):
        width = max(1, np.ceil((high - low) / bins))
        return np.asarray(low - 0.5 + width * np.arange((high - low) // width + 2))
    return np.linspace(low, high, bins + 1)
