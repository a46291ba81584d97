"""Values that a NetCDF or Zarr file calls no values: by its fill value or by a quality flag."""

import re

import numpy as np
import xarray as xr

from engine.errors import counted, listing
from engine.io.accounting import LeftOutNote
from engine.numerics.arrays import Array, Floats

# What NetCDF puts in cells that were never written, if a variable names no fill value of its own.
_DEFAULT_FLOAT_FILL = 9.969e36
_DEFAULT_INTEGER_FILLS = {"i2": -32_767, "u2": 65_535, "i4": -2_147_483_647, "u4": 4_294_967_295}
_INVALID = re.compile(r"bad|fail|invalid|reject|erroneous|missing|not_?(good|valid)|do_not_use")
_NEGATED = re.compile(r"(^|_)(no|not|non)_?(bad|fail|missing|reject)")
_DOUBTFUL = re.compile(r"suspect|doubt|question")


def without_default_fill(values: Floats, array: xr.DataArray, notes: list[str]) -> Floats:
    """The values with NaN for the default fill value of the type in which they are stored."""
    packing = array.encoding
    is_fill = np.abs(values / _DEFAULT_FLOAT_FILL - 1) < 1e-3
    fill = _DEFAULT_INTEGER_FILLS.get(np.dtype(packing.get("dtype", array.dtype)).str[1:])
    if fill is not None and packing.get("_FillValue") is None:
        scale, offset = float(packing.get("scale_factor", 1)), float(packing.get("add_offset", 0))
        unpacked = fill * scale + offset
        is_fill |= np.abs(values - unpacked) <= max(abs(scale) / 2, 1e-7 * abs(unpacked))
    if count := int(is_fill.sum()):
        sentence = (
            f"Read NetCDF's default fill value as missing in {listing([array.name])}: "
            f"{counted(count, 'cell')}."
        )
        notes.append(LeftOutNote(sentence, count, "with a missing-value code"))
    return np.where(is_fill, np.nan, values)


def flag_names(cube: xr.Dataset, name: str) -> list[str]:
    """The variables of quality flags that belong to a variable, by its attribute or their names."""
    listed = str(cube[name].attrs.get("ancillary_variables", "")).split()
    usual = [f"{name}_qc", f"{name}_QC", f"qc_{name}", f"{name}_flag"]
    return [
        flag
        for flag in dict.fromkeys([*listed, *usual])
        if flag in cube.variables
        and "flag_meanings" in cube[flag].attrs
        and set(cube[flag].dims) <= set(cube[name].dims)
    ]


def without_flagged(
    values: Floats, name: str, flag: xr.DataArray, entries: Array, named: set[str], notes: list[str]
) -> Floats:
    """The values with NaN where the `entries` of a flag mean something invalid.

    `named` are further meanings or numbers that the user calls invalid.
    """
    numbers = np.nan_to_num(entries.astype(float), nan=-1).astype(np.int64)
    for meaning, code, mask in _meanings(flag):
        words = meaning.lower()
        is_invalid = (_INVALID.search(words) and not _NEGATED.search(words)) or named & {
            meaning,
            str(code),
        }
        is_set = (numbers >= 0) & ((numbers & mask) == code) & ~np.isnan(values)
        what = f"{counted(is_set.sum(), 'value')} of {listing([name])} flagged {listing([meaning])}"
        if is_invalid and is_set.any():
            notes.append(LeftOutNote(f"Left out {what}.", is_set.sum(), "marked as invalid"))
            values = np.where(is_set, np.nan, values)
        elif _DOUBTFUL.search(words) and is_set.any():
            notes.append(f"Kept {what}. To leave them out, name that flag (--invalid).")
    return values


def flag_labels(flag: xr.DataArray) -> set[str]:
    """The meanings and numbers by which a user can name a flag's entries."""
    return {label for meaning, code, _ in _meanings(flag) for label in (meaning, str(code))}


def _meanings(flag: xr.DataArray) -> list[tuple[str, int, int]]:
    """Each meaning, with the code that the bits of its mask must have."""
    meanings = str(flag.attrs["flag_meanings"]).split()
    codes, masks = (
        [
            int(float(n))
            for n in re.findall(r"-?[\d.]+", str(np.ravel(flag.attrs.get(key, [])).tolist()))
        ]
        for key in ("flag_values", "flag_masks")
    )
    return list(zip(meanings, codes or masks, masks or [-1] * len(codes), strict=False))
