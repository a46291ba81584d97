"""Estimates of the memory that models take, from which `Model.memory_needed` is built.

The factors allow for temporary copies. `benchmarks/memory.py` sets them beside measured peaks.
"""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from engine.data.dataset import values_of
from engine.numerics.arrays import Floats

_BASE_BYTES, _BYTES_PER_WORKER, _BYTES_PER_CELL = 100_000_000, 50_000_000, 250
# What a fit keeps of its values while others are fitted.
_KEPT_BYTES_PER_CELL = 80
# The share of the values that a fold may turn into gaps.
_HIDDEN_SHARE = 0.1


def linear_bytes(data: xr.Dataset, workers: int = 1) -> float:
    """For a model whose arrays grow with the data: a share for each worker, and for each cell."""
    return _BASE_BYTES + _BYTES_PER_WORKER * workers + _BYTES_PER_CELL * data["value"].size


def fitting_bytes(data: xr.Dataset) -> float:
    """The part of any estimate that a finished fit holds already, or needs no longer."""
    return _BASE_BYTES / 2 + _KEPT_BYTES_PER_CELL * data["value"].size


def matrix_bytes(rows: float, copies: float) -> float:
    """For so many square matrices."""
    return 8 * copies * float(rows) ** 2


def design_bytes(data: xr.Dataset, covariates: int, terms: int) -> float:
    """For a trend's design matrix, with about six columns for each term, and its factorisation."""
    return 32.0 * data["value"].size * (covariates + 6 * terms)


def values_by_time(data: xr.Dataset) -> Floats:
    """The number of values at each time that has any."""
    counts = np.count_nonzero(~np.isnan(values_of(data)), axis=1)
    return np.asarray(counts[counts > 0], float)


def gaps_by_time(data: xr.Dataset) -> Floats:
    """The number of gaps at each time that has values, with those that a fold may add."""
    return data.sizes["site"] - (1 - _HIDDEN_SHARE) * values_by_time(data)


def incomplete_table_bytes(data: xr.Dataset, copies: float) -> float:
    """For a matrix at each time over its gaps, or over its values if they are fewer."""
    gaps = gaps_by_time(data)
    return 8 * copies * float(np.sum(np.minimum(gaps, data.sizes["site"] - gaps) ** 2))


def blend_bytes(data: xr.Dataset, workers: int, members: Iterable[float]) -> float:
    """For models with these estimates, which are fitted in turn and then all kept."""
    linear, kept = linear_bytes(data, workers), _KEPT_BYTES_PER_CELL * data["value"].size
    *others, largest = sorted(max(member - linear, 0) for member in members) or [0.0]
    return linear + largest + sum(kept + extra / 2 for extra in others)
