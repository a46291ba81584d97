"""What tables say, in one form whatever their layout: readings of variables, and facts on sites."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from engine.arrays import Array


@dataclass(frozen=True)
class Readings:
    """One variable's entries from one table, each with a time and (unless `sites` is None) a site.

    `parse` gives the entries and their units, and adds its remarks to a list. It is put off until
    the variable is chosen, so that a fault in a column that nobody uses stops nothing.
    """

    name: str
    sites: pd.Categorical | None
    times: Array
    parse: Callable[[list[str]], tuple[Array, str]]
    is_candidate: bool = True


@dataclass
class Contents:
    """All that the tables say. Each of `places` has a column ``site``, whose ids may repeat."""

    readings: list[Readings] = field(default_factory=list)
    places: list[pd.DataFrame] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    coordinate_unit: str | None = None
