"""The memory that kriging's estimators and solvers take. `counts` are the values at each time."""

import numpy as np

from engine.covariance.estimators import EstimatorSettings
from engine.covariance.likelihood.tapering import MAX_ENTRIES
from engine.models.kriging.dense import MAX_VALUES
from engine.models.memory import matrix_bytes
from engine.numerics.arrays import Floats

_BYTES_PER_EXACT_ENTRY = 80
# For the covariances with one batch of targets, while they are being evaluated.
_BATCH_BYTES_PER_VALUE = 25_000
# For each value and each pair of its neighbours, up to the limit at which values are sampled.
_BYTES_PER_VECCHIA_ENTRY, _MOST_VECCHIA_ENTRIES = 48, 80_000_000


def estimation_bytes(settings: EstimatorSettings, counts: Floats, is_spatial: bool) -> float:
    """What a likelihood takes. The estimators that work from pairs of sites take little."""
    if settings.estimator == "vecchia":
        entries = counts.sum() * (settings.vecchia_neighbours + 1) ** 2
        return _BYTES_PER_VECCHIA_ENTRY * min(float(entries), _MOST_VECCHIA_ENTRIES)
    if settings.estimator not in ("ml", "reml", "tapered"):
        return 0.0
    entries = np.sum(counts**2) if is_spatial else counts.sum() ** 2
    if settings.estimator == "tapered" and not is_spatial:
        entries = min(entries, 2 * settings.taper(1.0).lag * np.sum(counts**2))
    return _BYTES_PER_EXACT_ENTRY * min(float(entries), MAX_ENTRIES)


def solving_bytes(neighbours: int | str, kind: str, counts: Floats, is_spatial: bool) -> float:
    """What one thread takes to solve the kriging equations."""
    reach = float(counts.max(initial=0) if is_spatial else counts.sum())
    if isinstance(neighbours, int):
        return matrix_bytes(min(neighbours, reach), 12)
    if kind == "tapered":
        return (
            16 * min(6 * float(np.sum(counts**2)), MAX_ENTRIES) + _BATCH_BYTES_PER_VALUE / 4 * reach
        )
    if is_spatial:
        return matrix_bytes(reach, 12)
    values = min(reach, MAX_VALUES)
    return matrix_bytes(values, 1.5) + _BATCH_BYTES_PER_VALUE * values
