"""How close predicted numbers come to observed ones."""

import numpy as np

from engine.numerics.arrays import Floats

_DOMINANT_SHARE, _MIN_ERRORS = 0.6, 50


def point_scores(observed: Floats, predicted: Floats) -> dict[str, float]:
    """The ``rmse``, ``mae``, ``bias`` and ``r2``, which is NaN if the observed values are equal."""
    error = predicted - observed
    squares = np.mean(error**2)
    return {
        "rmse": float(np.sqrt(squares)),
        "mae": float(np.mean(np.abs(error))),
        "bias": float(np.mean(error)),
        "r2": float(1 - squares / np.var(observed)) if varies(observed) else np.nan,
    }


def varies(values: Floats) -> bool:
    """Whether values differ by more than rounding."""
    return bool(np.ptp(values) > 1e-12 * np.abs(values).max())


def worst_share(observed: Floats, predicted: Floats) -> float:
    """The share of the squared error that the worst 1% of the misses make; 0 if they are few.

    Values of 0 do not count: beside the easy dry days, any wet day would look like an outlier.
    """
    errors = (predicted - observed)[observed != 0]
    squares = np.sort(errors[np.isfinite(errors)] ** 2)[::-1]
    if len(squares) < _MIN_ERRORS or not 0 < squares.sum() < np.inf:
        return 0.0
    return float(squares[: max(len(squares) // 100, 1)].sum() / squares.sum())


def is_dominated(observed: Floats, predicted: Floats) -> bool:
    """Whether a few misses decide the RMSE. Of normal errors, the worst 1% make only 8%."""
    return worst_share(observed, predicted) > _DOMINANT_SHARE
