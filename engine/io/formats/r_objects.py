"""The objects in R's .rds and .rda files, as plain data. No R code is run, and none is kept.

rdata decodes the stream. Its parser is extended to count what it builds against the limits, since a
few bytes can declare a sequence of any length.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RObject, RObjectInfo, RObjectType
from rdata.parser._xdr import ParserXDR

from engine.errors import InputError, listing
from engine.io import limits
from engine.io.formats.dataframes import cell_text
from engine.io.names import file_stem
from engine.io.sources import Source


@dataclass(frozen=True)
class RValue:
    """An R object, whose attributes and elements are converted only when they are asked for."""

    node: RObject

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        """Its attributes by name, which for an S4 object are its slots."""
        return dict(_pairs(self.node.attributes))

    @property
    def classes(self) -> list[str]:
        """The names of its classes."""
        return self.texts_of("class")

    @property
    def is_list(self) -> bool:
        """Whether it is a list, as a data frame is."""
        return self.node.info.type is RObjectType.VEC

    @property
    def is_text(self) -> bool:
        """Whether it is a character vector."""
        return self.node.info.type is RObjectType.STR

    @property
    def is_numeric(self) -> bool:
        """Whether it is a vector or matrix of doubles, integers or logicals."""
        return self.node.info.type in (RObjectType.REAL, RObjectType.INT, RObjectType.LGL)

    @property
    def elements(self) -> list["RValue"]:
        """The elements of a list."""
        return [RValue(node) for node in self.node.value] if self.is_list else []

    @property
    def named(self) -> dict[str, "RValue"]:
        """The elements of a list by their names."""
        return dict(zip(self.texts_of("names"), self.elements, strict=False))

    @property
    def numbers(self) -> np.ndarray:
        """A numeric vector or matrix as floats, with NaN for NA."""
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            values = np.ma.filled(self.node.value.astype(float), np.nan) + 0.0
        if "dim" not in self.attributes:
            return values
        return values.reshape(self.attributes["dim"].node.value, order="F")

    @property
    def texts(self) -> list[str]:
        """A vector as text, with "" for NA."""
        if self.is_numeric:
            return [cell_text(number) for number in self.numbers.ravel().tolist()]
        nodes = self.node.value if self.is_text else []
        decoded = {key: _text(node) for key, node in {id(n): n for n in nodes}.items()}
        return [decoded[id(node)] for node in nodes]

    def texts_of(self, attribute: str) -> list[str]:
        """An attribute as text; empty if there is no such attribute."""
        return self.attributes[attribute].texts if attribute in self.attributes else []


def parse_objects(source: Source) -> dict[str, RValue]:
    """The objects in an unpacked file, by name. That of an .rds file is named after the file."""
    is_workspace = source.content.startswith(b"RD")
    stream = memoryview(source.content)[len(b"RDX3\n") if is_workspace else 0 :]
    if bytes(stream[:2]) != b"X\n":
        raise InputError(
            f"{listing([source.name])} is not in R's usual binary form. Save it again without "
            "ascii = TRUE or xdr = FALSE."
        )
    root = _CountingParser(stream[2:], source.name).parse_all().object
    return dict(_pairs(root)) if is_workspace else {file_stem(source.name): RValue(root)}


def _pairs(node: RObject | None) -> Iterator[tuple[str, RValue]]:
    """The names and values in a pairlist."""
    while node is not None and node.info.type is RObjectType.LIST:
        if node.tag is not None:
            symbol = node.tag.referenced_object or node.tag
            yield _text(symbol.value), RValue(node.value[0])
        node = node.value[1]


def _text(node: RObject) -> str:
    content: bytes = node.value or b""
    try:
        return content.decode("cp1252" if node.info.gp & CharFlags.LATIN1 else "utf-8")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


class _CountingParser(ParserXDR):
    """A parser that keeps within the limits, and builds each distinct string only once."""

    def __init__(self, stream: memoryview, name: str) -> None:
        sequences = (b"compact_intseq", b"compact_realseq")
        constructors: dict[bytes, Any] = {
            **DEFAULT_ALTREP_MAP,
            **{kind: partial(self._sequence, kind) for kind in sequences},
            # Numbers that R has yet to write as text can stay numbers.
            b"deferred_string": DEFAULT_ALTREP_MAP[b"wrap_real"],
        }
        super().__init__(stream, expand_altrep=True, altrep_constructor_dict=constructors)
        self.name, self.cells, self.objects = name, 0, 0
        self.strings: dict[bytes, RObject] = {}

    def parse_int(self) -> int:
        if len(word := self.file.read(4)) < 4:
            raise ValueError("it ends too early")
        return int.from_bytes(word, signed=True)

    def parse_R_object(self, *arguments: Any, **options: Any) -> RObject:
        self.objects += 1
        limits.check_objects(self.name, self.objects)
        return super().parse_R_object(*arguments, **options)

    def _count(self, cells: int) -> int:
        if cells < 0:
            raise ValueError("a vector has no valid length")
        self.cells += cells
        limits.check_cells(listing([self.name]), self.cells, "Save only the data that you need.")
        return cells

    def _sequence(self, kind: bytes, state: RObject) -> tuple[RObjectInfo, Any]:
        length, start, step = state.value
        values = start + step * np.arange(self._count(int(length)))
        is_whole = kind == b"compact_intseq"
        info = RObjectInfo(
            RObjectType.INT if is_whole else RObjectType.REAL, False, False, False, 0, 0
        )
        return info, values.astype(np.int32) if is_whole else values

    def _parse_array(self, dtype: Any) -> np.ndarray:
        return self._parse_array_values(dtype, self._count(self.parse_int()))

    def _parse_bytecode(self, references: Any, repeated: Any = None) -> Any:
        if repeated is None:  # rdata makes a list as long as the next number says
            self._count(self.parse_int())
            self.file.seek(-4, 1)
        return super()._parse_bytecode(references, repeated)

    def _parse_vector_value(self, references: Any, repeated: Any = None) -> list[RObject]:
        return [self._element(references, repeated) for _ in range(self._count(self.parse_int()))]

    def _element(self, references: Any, repeated: Any) -> RObject:
        start, key = self.file.tell(), self.file.read(8)
        # The first word ends in a byte of flags, which a plain string lacks, and the type.
        is_string = key[2:4] in (b"\x00\x09", b"\x10\x09", b"\x20\x09", b"\x40\x09", b"\x80\x09")
        if is_string:
            key += self.file.read(max(int.from_bytes(key[4:], signed=True), 0))
            if key in self.strings:
                return self.strings[key]
        self.file.seek(start)
        node = self.parse_R_object(references, repeated)
        if is_string:
            self.strings[key] = node
        return node
