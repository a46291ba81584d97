"""A digest by which two people can tell that they analysed the same data."""

import hashlib
import json

import numpy as np
import xarray as xr

from engine.data.secondary.editing import extended_names
from engine.data.secondary.storage import further_values
from engine.data.time.calendars import seconds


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
            # Every NaN gets the same bits, and adding 0.0 turns -0.0 into 0.0.
            canonical = np.where(np.isnan(numbers), np.nan, numbers + 0.0)
            digest.update(canonical.astype("<f8").tobytes())
    for name in sorted(extended_names(data)):
        digest.update(further_values(data, name).to_bytes())
    return digest.hexdigest()
