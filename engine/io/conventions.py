"""What is known of a table's columns beyond their content, such as an agency's flags and units."""

from dataclasses import dataclass

from engine.io.options import Role


@dataclass(frozen=True)
class ColumnRule:
    """How to read a column.

    The `missing` entries mean no value, and `trace` stands for an amount too small to measure,
    which is read as 0. The other numbers are multiplied by `scale`, which gives them the `unit`.
    """

    role: Role | None = None
    unit: str = ""
    scale: float = 1
    missing: tuple[str, ...] = ()
    trace: float | None = None


@dataclass(frozen=True)
class QualityFlag:
    """A `column` whose entries say which values to leave out: those that match `invalid`.

    It applies to the `value` column, or to all if that is None. Entries that match `below_limit`
    say that the value is a detection limit. `reason` completes "Left out 3 values ...".
    """

    column: str
    invalid: str
    value: str | None = None
    below_limit: str | None = None
    reason: str = "marked as invalid"
