"""Turns a table of any layout into readings: long, a column per site, or a column per time."""

import re
from collections.abc import Collection
from functools import partial

import numpy as np
import pandas as pd

from engine.arrays import Array, Flags
from engine.errors import InputError, counted, listing
from engine.io.dates import BadTimeError
from engine.io.names import split_unit, stem
from engine.io.numbers import blank_codes, holds_numbers, is_missing, parse_numbers
from engine.io.options import ReadOptions
from engine.io.places import read_places, site_ids
from engine.io.readings import Contents, Readings
from engine.io.roles import Roles, site_key, time_headers
from engine.io.table import Table, as_text
from engine.io.times import TIME_ROLES, is_time, parse_times, row_times, which

_DATE_IN_NAME = re.compile(
    r"(?<!\d)(\d{4}[-_.]\d\d[-_.]\d\d|\d{8}|\d\d[-_.]\d\d[-_.]\d{4}|\d{4}[-_]\d\d|\d{4})(?!\d)"
)


def dates_in_names(table: Table) -> list[str] | None:
    """The date in the name of each of a table's files, if all have one."""
    found = [_DATE_IN_NAME.findall(stem(file)) for file in table.files]
    return [_tidy_date(max(texts, key=len)) for texts in found] if all(found) else None


def _tidy_date(text: str) -> str:
    return text.replace("_", "-")


def add_table(
    table: Table, roles: Roles, known: Collection[str], options: ReadOptions, contents: Contents
) -> None:
    """Add a table's readings and places to `contents`. `known` are the ids of a sites table."""
    table, units = _without_margins(table, roles, options)
    contents.notes += table.notes
    reader = _Reader(table, roles, options, contents, units)
    keys, values = {site_key(site) for site in known}, roles.columns("value")
    if roles.column("site") or roles.has_place:
        sites = site_ids(table, roles, options)
        if not roles.has_time and (headers := time_headers(values)):
            reader.column_per_time(sites, headers)
        else:
            reader.long(sites, reader.times())
    elif any(site_key(name) in keys for name in values):
        reader.column_per_site()
    else:
        reader.long(_sites_in_names(table, keys), reader.times())


def _sites_in_names(table: Table, keys: set[str]) -> pd.Categorical | None:
    """For one file per site: the id that is each file's name or folder, or a word of its name."""
    ids = {}
    for file in table.files:
        words = [stem(file), *re.split(r"[_ ]", stem(file)), *re.split(r"[-_ ./]", file)]
        ids[file] = next((word for word in words if site_key(word) in keys), None)
    if not any(ids.values()):
        return None
    named = {file: site or stem(file) for file, site in ids.items()}
    return pd.Categorical(table.frame.index.get_level_values(0).map(named))


def _without_margins(
    table: Table, roles: Roles, options: ReadOptions
) -> tuple[Table, dict[str, str]]:
    """Drop what is no record: a row of units, footers, and rows that lack a site or a time."""
    frame, units = table.frame, {}
    key = roles.column("time") or roles.column("year")
    if key is not None:
        is_record = which(frame[key], is_time)
    elif key := roles.column("lat") or roles.column("y"):
        is_record = which(frame[key], lambda text: any(map(str.isdigit, text)) and " " not in text)
    else:
        is_record = (frame != "").sum(axis=1).to_numpy() > 1
    if not is_record[0] and is_record.any():
        cells = {name: as_text(frame[name].iloc[:1]).iloc[0] for name in roles.columns("value")}
        units = {name: cell.strip("()[]-") for name, cell in cells.items() if not is_time(cell)}
    by_file = pd.Series(is_record).groupby(frame.index.get_level_values(0).to_numpy())
    seen, total = by_file.cumsum().to_numpy(), by_file.transform("sum").to_numpy()
    margin = ~is_record & ((seen == 0) | (seen == total))
    if key is not None:  # a mistyped date on the last row is an error, like one anywhere else
        margin &= ~which(frame[key], lambda text: bool(re.match(r"\d+[-/.]\w+[-/.]", text)))
    table = table.without(margin, "outside the data (headings or footers)")
    for name in roles.columns("time", "year", "site"):
        texts = as_text(table.frame[name])
        blank = (texts == "").to_numpy() if roles[name] == "site" else is_missing(texts, options)
        table = table.without(blank, f"without {listing([name])}")
    return table, units


class _Reader:
    """Reads one table in the layout that its roles imply."""

    def __init__(
        self,
        table: Table,
        roles: Roles,
        options: ReadOptions,
        contents: Contents,
        units: dict[str, str],
    ) -> None:
        self.table, self.frame, self.roles = table, table.frame, roles
        self.options, self.contents, self.units = options, contents, units

    def times(self) -> Array:
        order, notes = self.options.date_order, self.contents.notes
        if self.roles.has_time:
            columns = {r: self.frame[n] for r in TIME_ROLES if (n := self.roles.column(r))}
            return row_times(columns, order, notes)
        if len(self.table.files) > 1 and (texts := dates_in_names(self.table)):
            times = self._labels_as_times(texts, self.table.files, "file name")
            return times[
                pd.Index(self.table.files).get_indexer(self.frame.index.get_level_values(0))
            ]
        raise InputError(
            f"{self.table.name} has no column of times among {listing(self.frame.columns)}. Name "
            "one 'date', or give a column the role 'time' (--column NAME=time)."
        )

    def long(self, sites: pd.Categorical | None, times: Array) -> None:
        if sites is not None:
            read_places(self.table, self.roles, sites, [], self.options, self.contents)
        values = self.roles.columns("value")
        parameter = self.roles.column("parameter")
        if parameter is not None and len(values) == 1:
            codes, names = pd.factorize(as_text(self.frame[parameter]), sort=True)
            for code, name in enumerate(names):
                self._add(name or values[0], values[0], sites, times, codes == code)
            values = []
        for name in [*values, *self.roles.columns("covariate")]:
            self._add(split_unit(name)[0], name, sites, times, np.ones(len(times), bool))

    def column_per_site(self) -> None:
        times, names = self.times(), self.roles.columns("value")
        ids = pd.Categorical([re.sub(r" #\d+$", "", name) for name in names])
        for variable, rows in self._variables(times):
            sites = ids[np.repeat(np.arange(len(names)), rows.sum())]
            self._add_block(variable, names, rows, sites, np.tile(times[rows], len(names)))

    def column_per_time(self, sites: pd.Categorical, headers: dict[str, str]) -> None:
        names = list(headers)
        hint = "day" if all(name.lower().startswith("day") for name in names) else "column name"
        times = self._labels_as_times(list(headers.values()), names, hint)
        attributes = self.roles.columns("covariate")
        read_places(self.table, self.roles, sites, attributes, self.options, self.contents)
        for variable, rows in self._variables(sites.codes):
            repeated = sites[np.tile(np.flatnonzero(rows), len(names))]
            self._add_block(variable, names, rows, repeated, np.repeat(times, rows.sum()))

    def _labels_as_times(self, texts: list[str], labels: list[str], what: str) -> Array:
        try:
            return parse_times(texts, what, self.options.date_order, self.contents.notes)
        except BadTimeError as error:
            label = listing([labels[error.position]])
            raise InputError(f"The date in the {what} {label} is not valid.") from None

    def _variables(self, keys: Array) -> list[tuple[str, Flags]]:
        """A wide table holds one variable, named after its file; or one for each parameter."""
        if (parameter := self.roles.column("parameter")) is not None:
            labels = as_text(self.frame[parameter])
        else:
            files = self.frame.index.get_level_values(0)
            labels = pd.Series(
                files.map({file: variable_in_name(file) for file in self.table.files})
            )
            if (
                not pd.DataFrame({"file": labels, "key": keys})
                .drop_duplicates()["key"]
                .duplicated()
                .any()
            ):
                return [
                    (labels.iloc[0] if labels.nunique() == 1 else "value", np.ones(len(keys), bool))
                ]
        return [(name, (labels == name).to_numpy()) for name in sorted(labels.unique())]

    def _add(
        self, name: str, column: str, sites: pd.Categorical | None, times: Array, rows: Flags
    ) -> None:
        parse = partial(self._parse_column, column, rows)
        some = None if sites is None else sites[rows]
        is_candidate = self.roles[column] == "value" and sites is not None
        self.contents.readings.append(Readings(name, some, times[rows], parse, is_candidate))

    def _add_block(
        self, variable: str, names: list[str], rows: Flags, sites: pd.Categorical, times: Array
    ) -> None:
        def parse(notes: list[str]) -> tuple[Array, str]:
            block = [self.frame[name][rows] for name in names]
            if len({column.dtype.kind for column in block}) > 1:
                block = [as_text(column) for column in block]
            stacked = pd.Series(
                pd.concat([column.reset_index(drop=True) for column in block]).array,
                self.frame.index[np.tile(np.flatnonzero(rows), len(names))],
                name=variable,
            )
            return self._numbers(stacked, notes), self._unit(names[0], rows)

        self.contents.readings.append(Readings(variable, sites, times, parse))

    def _parse_column(self, name: str, rows: Flags, notes: list[str]) -> tuple[Array, str]:
        column = self.frame[name][rows]
        if self.roles[name] != "value":
            if holds_numbers(column, self.options):
                return self._numbers(column, notes), split_unit(name)[1]
            texts = as_text(column)
            return texts.mask(is_missing(texts, self.options), "").to_numpy(object), ""
        values = self._numbers(column, notes)
        if (validity := self.roles.column("validity")) is not None:
            invalid = (self._numbers(self.frame[validity][rows], []) < 0) & ~np.isnan(values)
            if invalid.any():
                notes.append(f"Left out {counted(invalid.sum(), 'value')} marked as invalid.")
                values[invalid] = np.nan
        with_value = rows.copy()
        with_value[rows] = ~np.isnan(values)
        return values, self._unit(name, with_value)

    def _numbers(self, column: pd.Series, notes: list[str]) -> Array:
        values = parse_numbers(column, self.table.decimal, self.options, notes)
        return blank_codes(values, str(column.name), self.options, notes)

    def _unit(self, name: str, rows: Flags) -> str:
        column = self.roles.column("unit")
        if column is None or (len(self.roles.columns("value")) > 1 and split_unit(name)[1]):
            return split_unit(name)[1] or self.units.get(name, "")
        return one_unit(as_text(self.frame[column][rows]).unique(), self.options)


def variable_in_name(file: str) -> str:
    """The variable that a wide file is named after, less any year or layout in the name.

    >>> variable_in_name("data/log_nox_wide.csv"), variable_in_name("ozone-2019.csv")
    ('log_nox', 'ozone')
    """
    return re.sub(r"[-_ ]?(wide|(?<!\d)\d{4}(?!\d))", "", stem(file)).strip("-_ ") or "value"


def one_unit(units: Collection[str], options: ReadOptions) -> str:
    """The unit that all entries share. A mixture would corrupt every result, so it is refused."""
    spellings = {_spell_unit(unit).casefold(): _spell_unit(unit) for unit in sorted(units) if unit}
    if len(spellings) > 1 and options.units is None:
        raise InputError(
            f"The values are in different units: {listing(spellings.values())}. Convert them to "
            "one; or, if these are the same unit, name it with the option units (--units)."
        )
    return next(iter(spellings.values()), "")


def _spell_unit(unit: str) -> str:
    micrograms = r"(?i)^[uµμ]g[ ./]?m(\^?-?3|³|⁻³)( [SL]C)?$"
    return "µg/m³" if re.match(micrograms, unit) else unit
