"""A digest by which two people can tell that they analysed the same data."""

import hashlib
import json

import numpy as np
import xarray as xr

from engine.data.calendars import seconds


def fingerprint(data: xr.Dataset) -> str:
    """The SHA-256 of all values, ids, times, coordinates and covariates, with their names."""
    digest = hashlib.sha256()
    for name in sorted(map(str, data.variables)):
        values = data.variables[name].transpose("time", "site", missing_dims="ignore").values
        digest.update(json.dumps([name, values.shape]).encode())
        if values.dtype.kind in "OUT":
            digest.update(json.dumps(values.tolist()).encode())
        else:
            numbers = (seconds(values) if values.dtype.kind == "M" else values).astype("<f8")
            digest.update(
                np.where(np.isnan(numbers), np.nan, numbers + 0.0).astype("<f8").tobytes()
            )
    return digest.hexdigest()
