"""Columns with the role `error`: the standard error of each row's value, or of each site's."""

import numpy as np
import pandas as pd

from engine.errors import AmbiguityError, InputError, listing
from engine.io.names import errors_for, split_unit, variable_in
from engine.io.options import ReadOptions
from engine.io.parsing.numbers import holds_numbers, mask_missing_codes, parse_numbers
from engine.io.raw_table import RawTable, describe_row
from engine.io.readings import ErrorSource, InputContents, check_errors
from engine.io.tables.roles import Roles
from engine.numerics.arrays import Flags, Floats, Integers


def errors_of_column(
    table: RawTable, roles: Roles, column: str, rows: Flags, options: ReadOptions
) -> ErrorSource | None:
    """The errors of some `rows` of a column of values, if the table has them."""
    if not (names := roles.columns("error")):
        return None
    named = {variable_in(name, roles.columns("value", "covariate")) for name in names}
    measured = [name for name in named if name and holds_numbers(table.frame[name], options)]
    if (name := errors_for(column, names, measured, options.columns)) is None:
        return None

    def parse(used: Flags, notes: list[str]) -> tuple[Floats, str]:
        return _read(table, name, options, np.flatnonzero(rows)[used], notes)

    return ErrorSource(name, parse)


def add_site_errors(
    table: RawTable,
    roles: Roles,
    sites: "pd.Categorical[str]",
    options: ReadOptions,
    contents: InputContents,
) -> None:
    """Add the errors in a table with a row for each site to `contents`."""
    for name in roles.columns("error"):
        errors, unit = _read(table, name, options, np.arange(len(sites)), contents.notes)
        contents.add_site_errors(name, unit, sites, errors)


def _read(
    table: RawTable, name: str, options: ReadOptions, rows: Integers, notes: list[str]
) -> tuple[Floats, str]:
    column = table.frame[name].iloc[rows]
    try:
        errors = parse_numbers(column, table.decimal, options, notes)
    except AmbiguityError:
        raise
    except InputError as error:
        raise InputError(f"{listing([name])} must hold standard errors. {error}") from None
    errors = mask_missing_codes(errors, name, options, notes)
    check_errors(errors, name, lambda at: describe_row(column.index[at]))
    return errors, split_unit(name)[1]
