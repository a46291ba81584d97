"""How close predicted numbers come to observed ones."""

import numpy as np

from engine.arrays import Floats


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
