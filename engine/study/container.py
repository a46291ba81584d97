"""The NetCDF file of a study: groups, each with a JSON record and plain numeric arrays.

Nothing else is ever read, so a file cannot lead to another file, to a plug-in or to code.
"""

import io
import json
import math
import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from engine.errors import InputError, listing
from engine.io import limits
from engine.io.formats.netcdf_zarr import HDF5, STUDY_MARK
from engine.io.sources import Source, decoding
from engine.numerics.arrays import Array

VERSION = 1
Record = dict[str, Any]
_RECORD, _NUMBER = "record", "$number"
_MAX_RECORD_BYTES = 200_000_000
_FILTERS = {1, 2, 3}  # deflate, shuffle and Fletcher-32
_PLAIN_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,59}")


@dataclass(eq=False)
class Group:
    """A record, and the arrays that it names. `dimensions` and `labels` only serve other tools."""

    record: Record = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)
    dimensions: dict[str, tuple[str, ...]] = field(default_factory=dict)
    labels: dict[str, dict[str, str]] = field(default_factory=dict)

    def add(self, preferred: str, array: Array, dimensions: tuple[str, ...], **labels: str) -> str:
        """Store an array and return its name: `preferred`, unless that is taken or invalid."""
        name, number = preferred, len(self.arrays)
        while name in self.arrays or name.startswith(_RECORD) or not is_plain(name):
            name, number = f"array_{number}", number + 1
        self.arrays[name] = array.astype(array.dtype.newbyteorder("<"), copy=False)
        self.dimensions[name], self.labels[name] = dimensions, labels
        return name


def is_plain(name: str) -> bool:
    """Whether every NetCDF library accepts a name."""
    return bool(_PLAIN_NAME.fullmatch(name))


def is_study(content: bytes) -> bool:
    """Whether a file says that it is a study, of any version."""
    if not content.startswith(HDF5):
        return False
    import h5py

    try:
        with h5py.File(io.BytesIO(content)) as file:
            return STUDY_MARK in file.attrs
    except Exception:  # whoever reads it next says what is wrong
        return False


def write_groups(groups: Mapping[str, Group]) -> bytes:
    """The content of a file, unless it would be too large to open again."""
    import h5netcdf

    _check_size("The study", sum(a.nbytes for g in groups.values() for a in g.arrays.values()))
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs[STUDY_MARK] = np.int32(VERSION)
        file.attrs["title"] = np.bytes_("Krigeboard study")
        for name, group in groups.items():
            target = file.create_group(name)
            text = json.dumps(_encode_numbers(group.record), allow_nan=False, separators=(",", ":"))
            _check_size("The study's text", len(text), _MAX_RECORD_BYTES)
            _write(target, _RECORD, np.frombuffer(text.encode("ascii"), "S1"), ("record_byte",), {})
            for key, array in group.arrays.items():
                _write(target, key, array, group.dimensions[key], group.labels[key])
    _check_size("The study", buffer.getbuffer().nbytes, limits.MAX_FILE_BYTES)
    return buffer.getvalue()


def read_groups(source: Source) -> dict[str, Group]:
    """The groups of a file, once its version, sizes and checksums have been checked."""
    import h5py

    name = listing([source.name])
    not_a_study = InputError(
        f"{name} is not a Krigeboard study. If it holds data, open it as data."
    )
    if not source.content.startswith(HDF5):
        raise not_a_study
    with decoding(source.name, "a study"), h5py.File(io.BytesIO(source.content)) as file:
        if STUDY_MARK not in file.attrs:
            raise not_a_study
        if (version := _integer(file, STUDY_MARK)) > VERSION:
            raise InputError(
                f"{name} is a study of format version {version}, from a newer Krigeboard. This one "
                f"reads up to version {VERSION}. Upgrade Krigeboard to open it."
            )
        require(version >= 1, "there is no such format version")
        variables = {key: _variables(group) for key, group in _members(file).items()}
        _check_size(
            name,
            sum(_bytes_needed(item) for items in variables.values() for item in items.values()),
        )
        groups = {}
        for key, items in variables.items():
            _check_size(f"The text in {name}", items[_RECORD].size, _MAX_RECORD_BYTES)
            arrays = {label: _read(item) for label, item in items.items()}
            groups[key] = Group(
                json.loads(arrays.pop(_RECORD).tobytes(), object_hook=_decode_number)
            )
            groups[key].arrays = arrays
        return groups


def require(condition: object, message: str) -> None:
    """Raise a ValueError if a file contradicts the format."""
    if not condition:
        raise ValueError(message)


def _write(
    group: Any, name: str, array: Array, dimensions: tuple[str, ...], labels: Mapping[str, str]
) -> None:
    for dimension, size in zip(dimensions, array.shape, strict=True):
        if dimension not in group.dimensions:
            group.dimensions[dimension] = size
    compression = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
    variable = group.create_variable(
        name, dimensions, array.dtype, data=array, **(compression if array.size > 500 else {})
    )
    variable.attrs["crc32"] = np.uint32(zlib.crc32(array.tobytes()))
    for key, text in labels.items():
        if text:
            variable.attrs[key] = "".join(filter(str.isprintable, text[:1_000]))


def _members(group: Any) -> dict[str, Any]:
    import h5py

    for name in group:
        require(isinstance(group.get(name, getlink=True), h5py.HardLink), "it links elsewhere")
    return dict(group.items())


def _variables(group: Any) -> dict[str, Any]:
    """A group's arrays, without the placeholders that NetCDF keeps for dimensions."""
    items = {name: item for name, item in _members(group).items() if "crc32" in item.attrs}
    for item in items.values():
        require(not item.is_virtual and not item.external, "it links elsewhere")
        layout = item.id.get_create_plist()
        filters = {layout.get_filter(index)[0] for index in range(layout.get_nfilters())}
        require(filters <= _FILTERS, "its compression is unknown")
        require(item.dtype.kind in "fiu" or item.dtype == "S1", "an array has an unknown type")
    return items


def _bytes_needed(item: Any) -> int:
    return int(max(math.prod(item.shape), math.prod(item.chunks or ())) * item.dtype.itemsize)


def _read(item: Any) -> Array:
    array = np.asarray(item[...], item.dtype.newbyteorder("<"))
    require(zlib.crc32(array.tobytes()) == _integer(item, "crc32"), "a checksum does not match")
    return array


def _integer(item: Any, attribute: str) -> int:
    require(item.attrs.get_id(attribute).dtype.kind in "iu", f"{attribute} is not a number")
    return int(np.asarray(item.attrs[attribute]).item())


def _check_size(what: str, size: int, max_size: int | None = None) -> None:
    if size > (max_size := max_size or limits.MAX_UNPACKED_BYTES):
        raise InputError(
            f"{what} takes {size / 1e9:,.1f} GB, and the limit is {max_size / 1e9:g} GB. "
            "A study needs fewer values, fewer validated models or a smaller map."
        )


def _encode_numbers(value: Any) -> Any:
    """Plain values for strict JSON, which has no NaN and no infinity."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Mapping):
        return {key: _encode_numbers(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encode_numbers(item) for item in value]
    return {_NUMBER: str(value)} if isinstance(value, float) and not math.isfinite(value) else value


def _decode_number(entry: Record) -> Any:
    is_number = len(entry) == 1 and entry.get(_NUMBER) in ("nan", "inf", "-inf")
    return float(entry[_NUMBER]) if is_number else entry
