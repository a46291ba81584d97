"""Scores of point predictions, and whether a few outliers decide them."""

import numpy as np

from engine.numerics.arrays import Floats

# Outliers dominate when the largest 1% of the errors make up more than this share of the squares.
_DOMINANT_SHARE = 0.6
_MIN_ERRORS = 50


def point_scores(observed: Floats, predicted: Floats) -> dict[str, float]:
    """The `rmse`, `mae`, `bias` (predicted − observed) and `r2`.

    `r2` is NaN if all observed values are equal.
    """
    error = predicted - observed
    mse = np.mean(error**2)
    return {
        "rmse": float(np.sqrt(mse)),
        "mae": float(np.mean(np.abs(error))),
        "bias": float(np.mean(error)),
        "r2": float(1 - mse / np.var(observed)) if varies(observed) else np.nan,
    }


def varies(values: Floats) -> bool:
    """Whether values differ by more than rounding."""
    return bool(np.ptp(values) > 1e-12 * np.abs(values).max())


def largest_errors_share(observed: Floats, predicted: Floats) -> float:
    """The share of the sum of squared errors that comes from the largest 1% of the errors.

    It is 0 if there are under 50 errors. Observed values of 0 do not count: beside the easily
    predicted dry days, any wet day would look like an outlier.
    """
    errors = (predicted - observed)[observed != 0]
    squares = np.sort(errors[np.isfinite(errors)] ** 2)[::-1]
    if len(squares) < _MIN_ERRORS or not 0 < squares.sum() < np.inf:
        return 0.0
    return float(squares[: max(len(squares) // 100, 1)].sum() / squares.sum())


def outliers_dominate(observed: Floats, predicted: Floats) -> bool:
    """Whether a few large errors decide the RMSE.

    For comparison, the largest 1% of normal errors make up only 8% of the sum of squares.
    """
    return largest_errors_share(observed, predicted) > _DOMINANT_SHARE
