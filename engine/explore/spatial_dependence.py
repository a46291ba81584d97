"""Moran's I and Geary's C, with row-standardised inverse-distance weights w.

    I = Σ wᵢⱼ zᵢ zⱼ / Σ zᵢ²        C = (n - 1) Σ wᵢⱼ (zᵢ - zⱼ)² / (2 n Σ zᵢ²)

Their variances are those under random permutation of the centred values z (Cliff and Ord).
"""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from engine.numerics.arrays import Floats, mean_along

# Places closer than this share of the longest distance count as that far apart.
_LEAST_SHARE = 1e-3


def moran_and_geary(positions: Floats, values: Floats) -> pd.DataFrame:
    """For each row of (row, place) values with at least four that vary. p-values are two-sided."""
    inverse = cdist(positions, positions)
    np.maximum(inverse, _LEAST_SHARE * inverse.max() or 1, out=inverse)
    np.reciprocal(inverse, out=inverse)
    np.fill_diagonal(inverse, 0)
    mask, z = np.isfinite(values) * 1.0, np.nan_to_num(values - mean_along(values, 1)[:, None])
    count, squares = mask.sum(axis=1), np.sum(z**2, axis=1)
    usable = (count >= 4) & (squares > 1e-20 * np.nansum(values**2, axis=1))
    n, squares = np.where(usable, count, np.nan), np.where(usable, squares, np.nan)
    share = mask / np.maximum(mask @ inverse, 1e-100)
    moran, taken = np.sum(z * share * (z @ inverse), axis=1) / squares, mask * (share @ inverse)
    geary = (n - 1) / (2 * n) * (1 + np.sum(taken * z**2, axis=1) / squares - 2 * moran)
    inverse **= 2
    s1 = np.sum(share * (share * (mask @ inverse) + share @ inverse), axis=1)
    s2, peak = np.sum((mask + taken) ** 2, axis=1), n * np.sum(z**4, axis=1) / squares**2
    expected, ways = -1 / (n - 1), (n - 2) * (n - 3) * n**2
    moran_variance = (
        n * ((n**2 - 3 * n + 3) * s1 - n * s2 + 3 * n**2)
        - peak * (n * (n - 1) * s1 - 2 * n * s2 + 6 * n**2)
    ) / ((n - 1) * ways) - expected**2
    geary_variance = (
        (n - 1) * s1 * (n**2 - 3 * n + 3 - (n - 1) * peak)
        - (n - 1) * s2 * (n**2 + 3 * n - 6 - (n**2 - n + 2) * peak) / 4
        + n**2 * (n**2 - 3 - (n - 1) ** 2 * peak)
    ) / (n * ways)
    moran_sd, geary_sd = (
        np.sqrt(np.where(v > 1e-14, v, np.nan)) for v in (moran_variance, geary_variance)
    )
    return pd.DataFrame(
        {
            "n": count.astype(int),
            "moran": moran,
            "moran_expected": expected,
            "moran_sd": moran_sd,
            "moran_p": 2 * ndtr(-np.abs(moran - expected) / moran_sd),
            "geary": geary,
            "geary_sd": geary_sd,
            "geary_p": 2 * ndtr(-np.abs(geary - 1) / geary_sd),
        }
    )
