"""The range of valid values that a NetCDF or Zarr variable may declare."""

import numpy as np
import xarray as xr

from engine.errors import counted, listing
from engine.io.accounting import LeftOutNote
from engine.numerics.arrays import Floats


def within_valid_range(values: Floats, array: xr.DataArray, notes: list[str]) -> Floats:
    """Replace values outside the valid range of `array` with NaN, with a note.

    A range that excludes most of the values is taken to be wrong, and is not applied.
    """
    if (limits := _limits(array)) is None:
        return values
    tolerance = 1e-6 * np.abs(limits[np.isfinite(limits)]).max(initial=0)  # single precision
    invalid = (values < limits[0] - tolerance) | (values > limits[1] + tolerance)
    if not invalid.any():
        return values
    what = (
        f"{counted(invalid.sum(), 'value')} of {listing([array.name])} outside the file's valid "
        f"range, {limits[0]:g} to {limits[1]:g}"
    )
    if invalid.sum() * 2 > np.sum(~np.isnan(values)):
        notes.append(f"Kept {what}, since that range excludes most of them.")
        return values
    notes.append(LeftOutNote(f"Left out {what}.", invalid.sum(), "outside the valid range"))
    return np.where(invalid, np.nan, values)


def _limits(array: xr.DataArray) -> Floats | None:
    """Limits that have the type in which the values are stored are packed like those."""
    attrs, packing = array.attrs, array.encoding
    given = [attrs[key] for key in ("valid_range", "valid_min", "valid_max") if key in attrs]
    ends = [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)]
    limits = np.hstack(given[:1] if "valid_range" in attrs else ends)
    if not given or limits.dtype.kind not in "fiu" or len(limits) != 2 or limits[0] >= limits[1]:
        return None
    limits = limits.astype(float)
    if np.asarray(given[0]).dtype == packing.get("dtype"):
        limits = limits * packing.get("scale_factor", 1) + packing.get("add_offset", 0)
    return np.sort(limits)
