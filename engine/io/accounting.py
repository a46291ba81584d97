"""What became of every cell of the analysed variable: read = kept + merged + left out."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Self


class LeftOutNote(str):
    """A sentence for the warnings that also says how many values were left out, and why.

    A parser that turns entries into NaN appends one to its notes. Any NaN that no such note
    explains is counted as an empty cell.
    """

    count_left_out: int
    reason: str

    def __new__(cls, sentence: str, count: int = 0, reason: str = "") -> Self:
        note = super().__new__(cls, sentence)
        note.count_left_out, note.reason = int(count), reason
        return note


@dataclass(frozen=True)
class Account:
    """The number of cells `read` and of values `kept`, and by reason the numbers of the rest.

    Where several values become one, that one counts as kept and the others as `merged`.
    """

    read: int
    kept: int
    merged: dict[str, int] = field(default_factory=dict)
    left_out: dict[str, int] = field(default_factory=dict)

    def after(
        self,
        kept: int,
        *,
        merged: Mapping[str, int] | None = None,
        left_out: Mapping[str, int] | None = None,
    ) -> "Account":
        """The account after a step that ends with `kept` values."""
        return Account(
            self.read, int(kept), _sum(self.merged, merged), _sum(self.left_out, left_out)
        )

    def to_json(self) -> str:
        """Text, which unlike a mapping can be an attribute of a NetCDF file."""
        return json.dumps(asdict(self))


def _sum(counts: Mapping[str, int], more: Mapping[str, int] | None) -> dict[str, int]:
    return {reason: int(count) for reason, count in (Counter(counts) + Counter(more)).items()}
