"""The options that override the reader's guesses."""

import math
from typing import Any, Literal

from pydantic import Field, field_validator

from engine.settings import Settings

Role = Literal[
    "site",
    "time",
    "clock",
    "year",
    "month",
    "day",
    "hour",
    "minute",
    "lon",
    "lat",
    "x",
    "y",
    "value",
    "parameter",
    "unit",
    "validity",
    "level",
    "error",
    "covariate",
    "ignore",
]
"""What a column is for, as given in the option `columns` of `load`.

| Role | Content |
|---|---|
| "site" | The site's id |
| "lon", "lat" | Longitude and latitude in degrees |
| "x", "y" | Projected coordinates |
| "time", "clock" | A date or number, and a time of day |
| "year", "month", "day", "hour", "minute" | Parts of a time |
| "value" | A variable that can be analysed |
| "parameter", "unit" | The name and the unit of each row's variable |
| "validity" | A quality flag that says which values to leave out |
| "level" | The depth or height of each row, of which the option `level` chooses one |
| "error" | The standard error of each row's value or, in a sites table, of each site's values |
| "covariate" | A column that is kept beside the variable |
| "ignore" | A column that is not read |
"""


class ReadOptions(Settings):
    """The options of `load`, which describes each in full. They override what the reader detects.

    Parameters
    ----------
    variable : str, optional
        The column or parameter to analyse.
    units : str, optional
        The unit of the variable.
    crs : str, optional
        The coordinate reference system of x and y, such as "EPSG:32632".
    coordinate_unit : {"m", "km", "ft", "mi"}, optional
        The unit of x and y.
    date_order : {"day-first", "month-first", "year-first"}, optional
        How to read a date such as 03/04/2020.
    decimal : {"point", "comma"}, optional
        The decimal mark.
    encoding : str, optional
        The encoding of text files.
    missing : tuple of str, default ()
        Further entries that mean no value.
    duplicates : {"mean", "median", "min", "max", "refuse"}, default "mean"
        How to merge several values at one site and time.
    step : str, optional
        The period to average over while reading, such as "1 day".
    completeness : float, optional
        The share, from 0 to 1, of a site's usual number of values that such a period needs.
    cell_size : float, optional
        For moving sensors, the km across the cells that positions are gathered into.
    level : str, optional
        The height, depth or ensemble member to take from a grid or table.
    unplaced : {"refuse", "drop"}, default "refuse"
        What to do with sites that have values but no coordinates.
    columns : dict of str to Role, default {}
        The role of any column, by its name.
    non_detects : {"half", "sqrt2", "limit", "zero"}, default "half"
        What stands in for a value below a detection limit.
    invalid : tuple of str, default ()
        Further quality flags that mark a value as invalid.
    header : tuple of str, default ()
        The names of the columns of files that have no header.
    bounds : tuple of (float or None, float or None), default (None, None)
        The least and the greatest value that the variable can take. None is an open end.
    wild_values : {"keep", "drop"}, default "keep"
        What to do with isolated values that lie far from all others.
    """

    variable: str | None = Field(
        default=None, title="Variable", description="The column or parameter to analyse."
    )
    units: str | None = Field(default=None, title="Units", description="The variable's units.")
    crs: str | None = Field(
        default=None,
        title="Coordinate system",
        description="The system of x and y, such as EPSG:32632.",
    )
    coordinate_unit: Literal["m", "km", "ft", "mi"] | None = Field(
        default=None, title="Unit of x and y", description="The unit of projected coordinates."
    )
    date_order: Literal["day-first", "month-first", "year-first"] | None = Field(
        default=None, title="Date order", description="How to read a date such as 03/04/2020."
    )
    decimal: Literal["point", "comma"] | None = Field(
        default=None, title="Decimal mark", description="How to read a number such as 1,234."
    )
    encoding: str | None = Field(
        default=None, title="Text encoding", description="Such as utf-8, cp1252 or cp1250."
    )
    missing: tuple[str, ...] = Field(
        default=(), title="Missing-value codes", description="Further entries that mean no value."
    )
    duplicates: Literal["mean", "median", "min", "max", "refuse"] = Field(
        default="mean",
        title="Repeated values",
        description="What to do with several values for one site and time.",
    )
    step: str | None = Field(
        default=None, title="Average to a step", description="Such as 1 hour, 1 day or month."
    )
    completeness: float | None = Field(
        default=None,
        ge=0,
        le=1,
        title="Completeness (0 to 1)",
        description="The share of a site's usual number of values that such a step needs.",
    )
    cell_size: float | None = Field(
        default=None,
        ge=0,
        title="Cell size (km)",
        description="For moving sensors: gather positions into cells. 0 makes each one a site.",
    )
    level: str | None = Field(
        default=None, title="Level", description="The height, depth or member to take."
    )
    unplaced: Literal["refuse", "drop"] = Field(
        default="refuse",
        title="Sites without coordinates",
        description="What to do with sites that have values but no position.",
    )
    columns: dict[str, Role] = Field(default={}, description="The role of any column, by name.")
    non_detects: Literal["half", "sqrt2", "limit", "zero"] = Field(
        default="half",
        title="Non-detects",
        description="What stands in for a value below the detection limit, such as <0.5.",
        json_schema_extra={
            "labels": {
                "half": "Half the limit",
                "sqrt2": "The limit over √2",
                "limit": "The limit",
                "zero": "Zero",
            }
        },
    )
    invalid: tuple[str, ...] = Field(
        default=(), title="Invalid flags", description="Quality flags whose values are left out."
    )
    header: tuple[str, ...] = Field(
        default=(), title="Column names", description="For files that have no header."
    )
    bounds: tuple[float | None, float | None] = Field(
        default=(None, None), description="The least and the greatest possible value."
    )
    wild_values: Literal["keep", "drop"] = Field(
        default="keep",
        title="Wild values",
        description="What to do with isolated values that lie far from all others.",
    )

    @field_validator("bounds", mode="before")
    @classmethod
    def _read_bounds(cls, bounds: Any) -> tuple[float | None, float | None]:
        """An open end may also be infinite, or typed as "none" or not at all."""
        try:
            low, high = [bounds] if isinstance(bounds, str) else list(bounds)
            lower, upper = (
                open_end if str(end).strip().lower() in ("", "none", "open", "-") else float(end)
                for end, open_end in ((low, -math.inf), (high, math.inf))
            )
        except (TypeError, ValueError):
            raise ValueError("Give two numbers, with 'none' for an open end") from None
        if not lower < upper:
            raise ValueError("The lower bound must be below the upper")
        return (None if math.isinf(lower) else lower, None if math.isinf(upper) else upper)
