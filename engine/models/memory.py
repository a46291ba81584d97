"""Estimates of the memory that models take, from which `Model.memory_needed` is built."""

import xarray as xr

_BASE_BYTES = 50_000_000
_BYTES_PER_CELL = 300


def linear_bytes(data: xr.Dataset, workers: int = 1) -> float:
    """For a model whose arrays grow with the data: a share for each worker, and for each cell."""
    return _BASE_BYTES * workers + _BYTES_PER_CELL * data["value"].size
