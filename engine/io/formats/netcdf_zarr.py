"""NetCDF files and Zarr stores, opened from memory. Neither can lead to another file or to code."""

import io
import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

import xarray as xr

from engine.errors import InputError, listing
from engine.io.limits import check_cells
from engine.io.sources import Source, decoding

CLASSIC, HDF5 = b"CDF", b"\x89HDF"
# The attribute by which a study is known. It holds the version of the format.
STUDY_MARK = "krigeboard_study_version"
# Values are not loaded until their size has been checked, and engine.io.cf.times decodes the times.
_LAZY_OPTIONS: dict[str, Any] = {
    "decode_times": False,
    "decode_timedelta": False,
    "create_default_indexes": False,
    "cache": False,
}
_ALLOWED_CODECS = {
    *["blosc", "zstd", "gzip", "zlib", "bz2", "lzma", "lz4", "bytes", "transpose", "shuffle"],
    *["crc32c", "crc32", "fletcher32", "adler32", "sharding_indexed", "vlen-utf8", "vlen-bytes"],
    *["delta", "fixedscaleoffset", "quantize", "bitround"],
}


def open_netcdf(source: Source) -> xr.Dataset:
    """A classic NetCDF or a NetCDF-4 file."""
    if source.content.startswith(b"CDF\x05"):
        raise InputError(
            f"{listing([source.name])} is in the CDF-5 format. Convert it with 'nccopy -k nc4'."
        )
    with decoding(source.name, "NetCDF"):
        if source.content.startswith(CLASSIC):
            return xr.open_dataset(io.BytesIO(source.content), engine="scipy", **_LAZY_OPTIONS)
        _refuse_study(source)
        _refuse_links(source)
        return xr.open_dataset(
            io.BytesIO(source.content), engine="h5netcdf", phony_dims="sort", **_LAZY_OPTIONS
        )


def open_zarr(root: str, members: Sequence[Source]) -> xr.Dataset:
    """The store whose files' names start with `root`."""
    from zarr.core.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

    name = root.rstrip("/") or "The store"
    files = {member.name.removeprefix(root): member.content for member in members}
    with decoding(name, "Zarr"):
        for key, content in files.items():
            if key.rpartition("/")[2] in (".zarray", "zarr.json"):
                _check_array(name, json.loads(content))
        store = MemoryStore({key: Buffer.from_bytes(content) for key, content in files.items()})
        # Consolidated metadata are not used, since only each array's own were checked.
        return xr.open_dataset(
            store,  # type: ignore[arg-type]  # xarray's annotation omits Zarr stores
            engine="zarr",
            consolidated=False,
            **_LAZY_OPTIONS,
        )


def _refuse_study(source: Source) -> None:
    import h5py

    with h5py.File(io.BytesIO(source.content)) as file:
        if STUDY_MARK in file.attrs:
            raise InputError(
                f"{listing([source.name])} is a Krigeboard study, not a data file. Open it on its "
                "own: in the dashboard, with 'krigeboard serve' or with engine.open_study."
            )


def _refuse_links(source: Source) -> None:
    import h5py

    def external_path(path: str, link: object) -> str | None:
        if not isinstance(link, h5py.HardLink):
            return path
        item = file[path]
        if isinstance(item, h5py.Dataset):
            check_cells(f"One chunk of {listing([path])}", math.prod(item.chunks or ()))
            return path if item.is_virtual or item.external else None
        return None

    with h5py.File(io.BytesIO(source.content)) as file:
        links: dict[str, object] = {}
        file.visititems_links(lambda path, link: links.update({path: link}))
        if path := next(filter(None, (external_path(*entry) for entry in links.items())), None):
            raise InputError(
                f"In {listing([source.name])}, {listing([path])} is a link to data elsewhere. "
                "Links are not followed; save the data in one file."
            )


def _check_array(name: str, metadata: dict[str, Any]) -> None:
    codecs = [
        metadata.get("compressor"),
        *(metadata.get("filters") or ()),
        *metadata.get("codecs", ()),
    ]
    if unknown := sorted(set(_codec_names(codecs)) - _ALLOWED_CODECS):
        raise InputError(
            f"{listing([name])} is encoded with {listing(unknown)}, which is not read. Save it "
            "with a plain compressor such as zstd."
        )
    grid = metadata.get("chunk_grid", {}).get("configuration", {})
    chunk = metadata.get("chunks") or grid.get("chunk_shape") or ()
    check_cells(f"One chunk of {listing([name])}", math.prod(chunk))


def _codec_names(codecs: Sequence[Any]) -> Iterator[str]:
    for codec in filter(None, codecs):
        if isinstance(codec, str):
            yield codec
            continue
        inner = codec.get("configuration", {})
        names = (codec.get("id"), codec.get("name"), inner.get("id"))
        yield from (name.removeprefix("numcodecs.") for name in names if name)
        yield from _codec_names([*inner.get("codecs", ()), *inner.get("index_codecs", ())])
