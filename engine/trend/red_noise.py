"""Regression of a series whose errors are red noise, for tests that allow for autocorrelation.

The errors have the covariance σ² (exp(−|t − t′| / range) + ratio · 1{t = t′} / weight), at any
times. The range and the ratio are profiled out on a grid that runs from white noise to a random
walk.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from engine.numerics.arrays import Floats

_RANGES = 9
# The variance of the white noise, relative to that of the red noise's change in a usual step.
_NOISE_RATIOS = (0.0, 0.3, 2.0, 12.0, 80.0)


@dataclass(frozen=True)
class RedNoiseRegression:
    """The likelihoods of the regressions of one series on any subset of some columns.

    For each error covariance Σ of the grid, `products` holds ZᵀΣ⁻¹Z, where Z is the columns and
    then the series, and `log_determinants` holds log |Σ|. `ranges` holds its range. The series
    in Z is standardised, from the standard deviation `scale`.
    """

    products: Floats
    log_determinants: Floats
    ranges: Floats
    count: int
    scale: float

    @classmethod
    def of(
        cls, times: Floats, values: Floats, weights: Floats, columns: Floats
    ) -> "RedNoiseRegression":
        """Prepare the regressions of `values`, at increasing `times`, on the `columns`."""
        scale = float(values.std())
        table = np.column_stack([columns, (values - values.mean()) / (scale or 1)])
        gaps = np.diff(times)
        usual, relative_noise = np.median(gaps), weights.mean() / weights
        products, log_determinants = [], []
        ranges = np.append(np.geomspace(usual / 4, np.ptp(times), _RANGES), 30 * np.ptp(times))
        for range_ in ranges:
            # L turns the red noise into white noise. Then L Σ Lᵀ is tridiagonal.
            correlation = np.exp(-gaps / range_)
            diagonal = np.append(1, 1 / np.sqrt(-np.expm1(-2 * gaps / range_)))
            below = -correlation * diagonal[1:]
            filtered = np.asfortranarray(diagonal[:, None] * table)
            filtered[1:] += below[:, None] * table[:-1]
            for ratio in _NOISE_RATIOS:
                noise = -ratio * np.expm1(-2 * usual / range_) * relative_noise
                bands = np.zeros((2, len(times)))
                bands[0] = 1 + diagonal**2 * noise + np.append(0, below**2 * noise[:-1])
                bands[1, :-1] = below * diagonal[:-1] * noise[:-1]
                factor = lapack.dpbtrf(bands, lower=1)[0]
                white = lapack.dtbtrs(factor, filtered, uplo="L")[0]
                products.append(white.T @ white)
                log_determinants.append(2 * np.log(factor[0] / diagonal).sum())
        ranges = np.repeat(ranges, len(_NOISE_RATIOS))
        return cls(np.array(products), np.array(log_determinants), ranges, len(times), scale)

    def likelihood_ratio(self, kept: list[int], added: list[int]) -> float:
        """Twice the gain in log-likelihood from the `added` columns, beside the `kept` ones.

        It is scaled by the share of the degrees of freedom that remain, for short series.
        """
        gain = float(self._profile(kept)[0].min() - self._profile(kept + added)[0].min())
        return gain * (self.count - len(kept) - len(added) / 2 - 2) / self.count

    def red_noise(self, columns: list[int]) -> tuple[float, float]:
        """The likeliest range and variance σ² of the red noise, beside some columns."""
        deviances, squares = self._profile(columns)
        best = np.argmin(deviances)
        return float(self.ranges[best]), float(squares[best]) / self.count * self.scale**2

    def _profile(self, columns: list[int]) -> tuple[Floats, Floats]:
        """For each Σ, −2 × the log-likelihood up to a constant, and the residual sum of squares."""
        normal = self.products[:, columns][:, :, columns] + 1e-10 * np.eye(len(columns))
        right = self.products[:, columns, -1:]
        explained = (right * np.linalg.solve(normal, right)).sum(axis=(1, 2))
        squares = np.maximum(self.products[:, -1, -1] - explained, 1e-9 * self.products[:, -1, -1])
        return self.count * np.log(squares + 1e-300) + self.log_determinants, squares
