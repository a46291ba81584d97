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
_MIN_RELATIVE_DISTANCE = 1e-3


def moran_and_geary(positions: Floats, values: Floats) -> pd.DataFrame:
    """Both statistics for each row of `values`, whose columns lie at `positions`.

    A row needs at least four values, not all equal. The p-values are two-sided.
    """
    inverse_distance = cdist(positions, positions)
    np.maximum(
        inverse_distance, _MIN_RELATIVE_DISTANCE * inverse_distance.max() or 1, out=inverse_distance
    )
    np.reciprocal(inverse_distance, out=inverse_distance)
    np.fill_diagonal(inverse_distance, 0)
    mask, z = np.isfinite(values) * 1.0, np.nan_to_num(values - mean_along(values, 1)[:, None])
    count, squares = mask.sum(axis=1), np.sum(z**2, axis=1)
    usable = (count >= 4) & (squares > 1e-20 * np.nansum(values**2, axis=1))
    n, squares = np.where(usable, count, np.nan), np.where(usable, squares, np.nan)
    # A row's weights are wᵢⱼ = row_scaleᵢ × inverse_distanceᵢⱼ, over the places with a value.
    row_scale = mask / np.maximum(mask @ inverse_distance, 1e-100)
    column_sums = mask * (row_scale @ inverse_distance)
    moran = np.sum(z * row_scale * (z @ inverse_distance), axis=1) / squares
    geary = (n - 1) / (2 * n) * (1 + np.sum(column_sums * z**2, axis=1) / squares - 2 * moran)
    # Cliff and Ord's sums are S₁ = Σᵢⱼ (wᵢⱼ + wⱼᵢ)² / 2 and S₂ = Σᵢ (Σⱼ wᵢⱼ + Σⱼ wⱼᵢ)².
    inverse_distance **= 2  # in place, to save memory
    s1 = np.sum(
        row_scale * (row_scale * (mask @ inverse_distance) + row_scale @ inverse_distance), axis=1
    )
    s2 = np.sum((mask + column_sums) ** 2, axis=1)
    kurtosis = n * np.sum(z**4, axis=1) / squares**2
    expected, denominator = -1 / (n - 1), (n - 2) * (n - 3) * n**2
    moran_variance = (
        n * ((n**2 - 3 * n + 3) * s1 - n * s2 + 3 * n**2)
        - kurtosis * (n * (n - 1) * s1 - 2 * n * s2 + 6 * n**2)
    ) / ((n - 1) * denominator) - expected**2
    geary_variance = (
        (n - 1) * s1 * (n**2 - 3 * n + 3 - (n - 1) * kurtosis)
        - (n - 1) * s2 * (n**2 + 3 * n - 6 - (n**2 - n + 2) * kurtosis) / 4
        + n**2 * (n**2 - 3 - (n - 1) ** 2 * kurtosis)
    ) / (n * denominator)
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
