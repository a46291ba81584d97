"""The contents of files in one form, whatever their layout: readings, grids and site tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.time.calendars import STANDARD
from engine.errors import InputError, counted, listing
from engine.numerics.arrays import Array, Flags, Floats

# Returns a variable's entries and their unit, and appends any notes to the list that it is given.
# Parsing is deferred until the variable is needed, so a fault in an unused column stops nothing.
DeferredParser = Callable[[list[str]], tuple[Array, str]]
# The same for a grid that is never read whole: one row of values, at the sites of a data set.
Sampler = Callable[[xr.Dataset, list[str]], tuple[Floats, str]]


@dataclass(frozen=True)
class ErrorSource:
    """The column or array that holds the standard errors of a variable's entries.

    `parse` takes flags for the entries that have a value, and returns their errors and the unit.
    """

    column: str
    parse: Callable[[Flags, list[str]], tuple[Floats, str]]


@dataclass(frozen=True)
class SiteErrors:
    """The unit of standard errors by site, and the variables that they belong to; None for any."""

    unit: str
    variables: list[str] | None


def check_errors(errors: Array, name: str, describe: Callable[[int], str]) -> None:
    """Refuse standard errors that are text, negative or infinite. `describe` locates an entry."""
    is_wrong = errors != "" if errors.dtype == object else (errors < 0) | np.isinf(errors)
    if is_wrong.any():
        first, count = int(np.argmax(is_wrong)), int(is_wrong.sum())
        others = f" (and {counted(count - 1, 'other cell')})" if count > 1 else ""
        raise InputError(
            f"{listing([name])} holds {listing([errors[first]])} at {describe(first)}{others}, but "
            "a standard error is a number of at least 0. Correct it, or give the column another "
            "role (--column NAME=covariate)."
        )


@dataclass(frozen=True)
class Readings:
    """One variable's entries from one file, each with a time and, unless `sites` is None, a site.

    `is_candidate` says whether it can be the variable to analyse, rather than only a covariate.
    `column` is the table's column that holds it. `skipped` counts, by reason, its values in rows
    that were dropped before this point. A component of a direction is `derived_from` that.
    `errors` gives the standard errors of the entries, if the file has them.
    """

    name: str
    sites: "pd.Categorical[str] | None"
    times: Array
    parse: DeferredParser
    is_candidate: bool = True
    is_named_after_file: bool = False
    column: str = ""
    skipped: Mapping[str, int] = field(default_factory=dict)
    is_direction: bool = False
    derived_from: str | None = None
    errors: ErrorSource | None = None


@dataclass(frozen=True)
class GridVariable:
    """One variable on a grid. Its entries run over `times`, if any, then over rows and columns.

    `positions` holds lon and lat, x and y, or both, for every row and column. A raster has no
    positions or entries, since it may be too large for them, and has `sample` instead.
    """

    name: str
    positions: dict[str, Floats]
    crs: str | None
    unit: str | None
    times: Array | None
    parse: DeferredParser
    is_candidate: bool
    sample: Sampler | None = None
    errors: ErrorSource | None = None

    @classmethod
    def sampled(cls, name: str, sample: Sampler) -> "GridVariable":
        """A covariate that is constant in time, and is read only at the sites."""
        return cls(name, {}, None, None, None, lambda _: (np.empty(0), ""), False, sample)


@dataclass
class InputContents:
    """Everything that the inputs hold, before it is laid out on (time, site).

    Each of `site_frames` holds coordinates or attributes by a column `site`, whose ids may repeat.
    `has_sites_table` says whether any input was a table of sites alone. `possible_sites` are
    columns of a wide table that the sites table does not list. `used_options` names those of the
    options `level`, `cell_size`, `header` and `invalid` that found something to act on, and holds
    "table" if there was one for the options of text. `site_errors` describes each column of
    `site_frames` that holds standard errors.
    """

    readings: list[Readings] = field(default_factory=list)
    grids: list[GridVariable] = field(default_factory=list)
    site_frames: list[pd.DataFrame] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    coordinate_unit: str | None = None
    crs: str | None = None
    calendar: str = STANDARD
    stamped_at_end: bool = False
    has_sites_table: bool = False
    possible_sites: set[str] = field(default_factory=set)
    used_options: set[str] = field(default_factory=set)
    site_errors: dict[str, SiteErrors] = field(default_factory=dict)

    def add_site_errors(
        self,
        column: str,
        unit: str,
        sites: "pd.Categorical[str]",
        errors: Floats,
        variables: list[str] | None = None,
    ) -> None:
        """Add the standard error of each site's values."""
        frame = pd.DataFrame({"site": sites.astype(str), column: errors})
        self.site_frames.append(frame.drop_duplicates())
        self.site_errors[column] = SiteErrors(unit, variables)
