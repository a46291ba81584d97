"""Screens the values that were read: for wild ones, and against the stated bounds."""

import numpy as np
import xarray as xr

from engine.data.bounds import LOWER_BOUND, UPPER_BOUND, stated_bounds
from engine.data.dataset import values_of, with_values
from engine.data.units import range_text
from engine.data.wild_values import named_values, wild_values
from engine.errors import InputError, counted
from engine.io.options import ReadOptions
from engine.numerics.arrays import Flags

# Fewer values, as in a small hold-out file, may mostly lie outside the bounds by chance.
_MIN_VALUES_TO_REFUSE = 10


def all_wild_values(data: xr.Dataset) -> Flags:
    """The wild values, with those that stand out only once the wildest are gone."""
    values = values_of(data)
    flags = found = wild_values(data)
    while found.any():
        found = wild_values(with_values(data, np.where(flags, np.nan, values)))
        flags = flags | found
    return flags


def with_stated_bounds(data: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """The data with the option `bounds` in their attributes, and a warning on values outside."""
    ends = zip((LOWER_BOUND, UPPER_BOUND), options.bounds, strict=True)
    data = data.assign_attrs({name: end for name, end in ends if end is not None})
    values, (lower, upper) = values_of(data), stated_bounds(data)
    outside = (values < lower) | (values > upper)
    if not (count := int(outside.sum())):
        return data
    total, bounds = int(data["value"].count()), range_text(*options.bounds)
    centre = float(np.mean([end for end in options.bounds if end is not None]))
    problem = (
        f"The stated bounds, {bounds}, exclude {count:,} of the {counted(total, 'value')}: "
        f"{named_values(data, outside, centre)}."
    )
    if 2 * count > total >= _MIN_VALUES_TO_REFUSE:
        raise InputError(f"{problem} Give the bounds in the unit of the values (--bounds).")
    note = (
        f"{problem} Such values are kept, but no prediction can reach them. Correct them, or widen "
        "the bounds (--bounds)."
    )
    return data.assign_attrs(warnings=[*data.attrs["warnings"], note])
