"""Zip, gzip, bzip2 and xz, unpacked in memory and within the limits."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from engine.errors import InputError, listing
from engine.io.limits import check_bytes, check_unpacked
from engine.io.sources import Source, data_names, decoding, zarr_roots

ZIP = b"PK\x03\x04"
# What opens a compressed stream, by its first bytes. R saves its files in all three ways.
_STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_MAX_DEPTH = 3


def unpack(sources: Sequence[Source]) -> list[Source]:
    """The files themselves, with each archive replaced by the data files in it."""
    return list(_Unpacker().files(sources, 0))


class _Unpacker:
    """Unpacks nested archives, and checks the total size against the limit as it goes."""

    def __init__(self) -> None:
        self.total = 0

    def files(self, sources: Sequence[Source], depth: int) -> Iterator[Source]:
        stores = tuple(zarr_roots([source.name for source in sources]))
        for source in sources:
            check_bytes(source.name, len(source.content))
            if source.name.startswith(stores) or not source.content.startswith((ZIP, *_STREAMS)):
                yield source
                continue
            if depth == _MAX_DEPTH:
                raise InputError(f"{listing([source.name])} lies too deep in archives. Unpack it.")
            with decoding(source.name, "an archive"):
                inner = (
                    self._zip(source) if source.content.startswith(ZIP) else self._stream(source)
                )
            yield from [source] if inner is None else self.files(inner, depth + 1)

    def _count(self, name: str, size: int) -> None:
        self.total += size
        check_unpacked(name, self.total)

    def _zip(self, source: Source) -> list[Source] | None:
        """The members; or None for a workbook, which is a zip too."""
        with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
            members = {item.filename: item for item in archive.infolist() if not item.is_dir()}
            is_workbook = any(name.startswith("xl/workbook.") for name in members)
            names = list(members) if is_workbook else data_names(list(members), source.name)
            self._count(source.name, sum(members[name].file_size for name in names))
            if is_workbook:
                return None
            for name in names:
                check_bytes(name, members[name].file_size)
                if members[name].flag_bits & 1:
                    raise InputError(f"{listing([source.name])} needs a password. Unpack it first.")
            return [
                Source(f"{source.name}/{name}", _read(archive, members[name])) for name in names
            ]

    def _stream(self, source: Source) -> list[Source]:
        # A stream declares no size that can be trusted, so it is measured before anything is kept.
        size, opened = 0, _STREAMS[next(filter(source.content.startswith, _STREAMS))]
        with opened(io.BytesIO(source.content)) as stream:
            while piece := stream.read(1 << 24):
                size += len(piece)
                self._count(source.name, len(piece))
                check_bytes(source.name, size)
        with opened(io.BytesIO(source.content)) as stream:
            return [Source(source.name, stream.read())]


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)  # never more than was declared
