"""What files say, in one form whatever their layout: readings, grids, and facts on sites."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from engine.data.calendars import STANDARD
from engine.numerics.arrays import Array, Floats

# Gives entries and their units, and adds its remarks to a list. It is put off until the variable
# is needed, so that a fault in a column that nobody uses stops nothing.
Parse = Callable[[list[str]], tuple[Array, str]]


@dataclass(frozen=True)
class Readings:
    """One variable's entries from one file, each with a time and, if any, a site."""

    name: str
    sites: pd.Categorical | None
    times: Array
    parse: Parse
    is_candidate: bool = True
    is_named_after_file: bool = False


@dataclass(frozen=True)
class Grid:
    """One variable on a grid. Its entries run over `times`, if any, then over rows and columns.

    `positions` holds lon and lat, x and y, or both, for every row and column.
    """

    name: str
    positions: dict[str, Floats]
    crs: str | None
    unit: str | None
    times: Array | None
    parse: Parse
    is_candidate: bool


@dataclass
class Contents:
    """All that the files say. Each of `places` has a column ``site``, whose ids may repeat."""

    readings: list[Readings] = field(default_factory=list)
    grids: list[Grid] = field(default_factory=list)
    places: list[pd.DataFrame] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    coordinate_unit: str | None = None
    crs: str | None = None
    calendar: str = STANDARD
    stamped_at_end: bool = False
    has_sites_table: bool = False
