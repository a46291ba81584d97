"""The weights of a blend."""

import numpy as np
from scipy.optimize import nnls

from engine.numerics.arrays import Floats

# The penalty that draws weights towards equality, as a share of the best member's MSE.
_RIDGE_PENALTY = 0.02
_MIN_WEIGHT = 0.05
_REWEIGHTINGS = 10


def least_squares_weights(errors: Floats) -> Floats:
    """The weights w ≥ 0 with Σ w = 1 that minimise mean((E w)²) plus a ridge penalty.

    `errors` is E, over (value, member). Members with a small weight are dropped one by one, as each
    costs a fit and a prediction.
    """
    scale = np.sqrt(np.mean(errors**2, axis=0).min()) or 1e-9 * np.abs(errors).max() or 1.0
    scaled = errors / scale / len(errors) ** 0.5
    kept = np.arange(errors.shape[1])
    while True:
        rows = np.vstack(
            [scaled[:, kept], _RIDGE_PENALTY**0.5 * np.eye(len(kept)), np.ones(len(kept))]
        )
        shares = nnls(rows, np.append(np.zeros(len(rows) - 1), 1))[0]
        shares /= shares.sum()
        if shares.min() >= _MIN_WEIGHT:
            return np.bincount(kept, shares, errors.shape[1]).astype(float)
        kept = np.delete(kept, shares.argmin())


def least_absolute_weights(errors: Floats) -> Floats:
    """The weights that minimise mean(|E w|), by iteratively reweighted least squares."""
    weights = np.full(errors.shape[1], 1 / errors.shape[1])
    floor = np.median(np.abs(errors)) / 10
    for _ in range(_REWEIGHTINGS):
        absolute_errors = np.maximum(
            np.abs(errors @ weights), floor or 1e-9 * np.abs(errors).max() or 1.0
        )
        weights = least_squares_weights(errors / np.sqrt(absolute_errors)[:, None])
    return weights


def weighted_mean(table: Floats, weights: Floats) -> Floats:
    """The weighted mean of each row. Members without a prediction pass their weight to the rest."""
    is_finite = np.isfinite(table)
    total = is_finite @ weights
    return np.asarray(np.where(is_finite, table, 0) @ weights / np.where(total > 0, total, np.nan))
