"""The options that override the reader's guesses."""

from typing import Literal

from pydantic import Field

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
    "covariate",
    "ignore",
]


class ReadOptions(Settings):
    """Each is guessed from the files when it is not given."""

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
        default=None, title="Level", description="The height, depth or member to take from a grid."
    )
    unplaced: Literal["refuse", "drop"] = Field(
        default="refuse",
        title="Sites without coordinates",
        description="What to do with sites that have values but no position.",
    )
    columns: dict[str, Role] = Field(default={}, description="The role of any column, by name.")
