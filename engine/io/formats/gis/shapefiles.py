"""Shapefiles, each of which is several files with one stem."""

import codecs
import io
import re
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from engine.errors import InputError, listing
from engine.io.formats.gis.crs import declared_crs
from engine.io.formats.gis.layers import Layer
from engine.io.formats.gis.ogr import read_features
from engine.io.names import SHAPEFILE_PARTS
from engine.io.sources import Source, UnusableFileError, decoding

_SIGNATURE = b"\0\0\x27\x0a"
# Indexes and descriptions that GIS programs save beside a shapefile.
_UNUSED_PARTS = (".sbn", ".sbx", ".qix", ".fix", ".qpj", ".qmd", ".qml", ".shp.xml")
_DBF_LANGUAGE_BYTE = 29


@dataclass(frozen=True)
class Shapefile:
    """The parts of a shapefile, by their suffix in lower case."""

    stem: str
    parts: dict[str, bytes] = field(default_factory=dict, repr=False)

    @property
    def name(self) -> str:
        """The name of its main file, or of the first part that was given."""
        return self.stem + (".shp" if ".shp" in self.parts else next(iter(self.parts)))

    def as_archive(self) -> Source:
        """All parts as one file."""
        stem = self.stem.rpartition("/")[2]
        return Source(self.name, _zipped({stem + end: part for end, part in self.parts.items()}))


def with_parts_joined(files: Sequence[Source]) -> list[Source | Shapefile]:
    """The files, with the parts of each shapefile as one item."""
    joined: list[Source | Shapefile] = []
    latest: dict[str, Shapefile] = {}
    stems = (file.name[:-4].lower() for file in files if file.name.lower().endswith(".shp"))
    unused = {stem + suffix for stem in stems for suffix in _UNUSED_PARTS}
    for file in files:
        name = file.name.lower()
        if name in unused:
            continue
        if (suffix := name[-4:]) not in SHAPEFILE_PARTS:
            joined.append(file)
        else:
            key = name.removesuffix(suffix)
            # Shapefiles from different folders may have one name.
            if key not in latest or latest[key].parts.get(suffix, file.content) != file.content:
                latest[key] = Shapefile(file.name[: -len(suffix)])
                joined.append(latest[key])
            latest[key].parts[suffix] = file.content
    return joined


def read_shapefile(shapefile: Shapefile, encoding: str | None = None) -> Layer:
    """The features in a shapefile. `encoding` overrides the one that it declares."""
    name, parts = shapefile.name, shapefile.parts
    remedy = "Give the .shp, .shx, .dbf and .prj files together, or as one zip file."
    if ".shp" not in parts:
        raise UnusableFileError(name, "is a part of a shapefile whose .shp is missing", remedy)
    if not parts[".shp"].startswith(_SIGNATURE):
        raise InputError(f"{listing([name])} is not a shapefile, despite its name.")
    if ".shx" not in parts:
        raise InputError(f"The shapefile {listing([name])} lacks its .shx file. {remedy}")
    with decoding(name, "a shapefile"):
        # GDAL gives no error for the features that a short file lacks.
        if len(parts[".shp"]) < 2 * int.from_bytes(parts[".shp"][24:28]):
            raise ValueError("the .shp file is cut short")
        _check_table(parts)
        crs = declared_crs(parts.get(".prj", b"").decode("utf-8-sig", "replace"), name)
        copy = _zipped({f"layer{s}": parts[s] for s in (".shp", ".shx", ".dbf") if s in parts})
        return Layer(name, *read_features(name, copy, "layer", encoding or _encoding(parts)), crs)


def _check_table(parts: Mapping[str, bytes]) -> None:
    if (table := parts.get(".dbf")) is None:
        return
    rows, start, width = (
        int.from_bytes(b, "little") for b in (table[4:8], table[8:10], table[10:12])
    )
    if len(table) < start + rows * width:
        raise ValueError("the .dbf file is cut short")
    if rows != (shapes := (len(parts[".shx"]) - 100) // 8):
        raise ValueError(f"it has {shapes:,} shapes but {rows:,} rows of attributes")


def _encoding(parts: Mapping[str, bytes]) -> str | None:
    """The encoding that the .cpg names or the text shows; None if the .dbf names it for GDAL."""
    declared = parts.get(".cpg", b"").decode("ascii", "ignore").strip()
    declared = re.sub(r"^(?:ANSI |OEM )?(\d{3,4})$", r"CP\1", declared)
    declared = re.sub(r"^8859-?(\d+)$", r"ISO-8859-\1", declared)
    if re.fullmatch(r"[\w-]{3,20}", declared):
        with suppress(LookupError):
            return "UTF-8" if codecs.lookup(declared).name == "utf-8" else declared
    table = parts.get(".dbf", b"")
    try:
        table[int.from_bytes(table[8:10], "little") :].decode()
    except UnicodeDecodeError:
        return None if table[_DBF_LANGUAGE_BYTE] else "CP1252"
    return "UTF-8"


def _zipped(files: Mapping[str, bytes]) -> bytes:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return buffer.getvalue()
