"""The sizes past which input is refused, before memory is spent on it."""

from engine.errors import InputError, listing

MAX_FILE_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 2_000_000_000
MAX_CELLS = 100_000_000
# Each distinct text and each point in an R file takes some hundred bytes while it is read.
MAX_R_OBJECTS = 5_000_000


def check_bytes(name: str, size: int) -> None:
    """Refuse a file that is too large."""
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{listing([name])} holds {size / 1e9:,.1f} GB, and the limit for a file is "
            f"{MAX_FILE_BYTES / 1e9:g} GB. Split it, or keep only the columns you need."
        )


def check_unpacked(name: str, size: int) -> None:
    """Refuse files that are too large together, once unpacked."""
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"With {listing([name])} the unpacked files pass the limit of "
            f"{MAX_UNPACKED_BYTES / 1e9:g} GB. Open fewer or smaller files."
        )


def check_objects(name: str, count: int) -> None:
    """Refuse an R file that has too many separate objects."""
    if count > MAX_R_OBJECTS:
        raise InputError(
            f"{listing([name])} holds over {MAX_R_OBJECTS:,} different texts, points and other "
            "objects, which is the limit for an R file. Save the table as Parquet or CSV."
        )


def check_cells(
    what: str, cells: int, remedy: str = "Use a shorter period or fewer sites."
) -> None:
    """Refuse a table or array that is too large."""
    if cells > MAX_CELLS:
        raise InputError(f"{what} would take {cells:,} cells; the limit is {MAX_CELLS:,}. {remedy}")
