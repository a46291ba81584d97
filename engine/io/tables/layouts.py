"""Turns a table of any layout into readings: long, a column per site, or a column per time."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from engine.errors import InputError, counted, listing
from engine.io.names import USUAL_NAMES, plain, site_key, split_unit
from engine.io.options import ReadOptions
from engine.io.parsing.dates import BadTimeError
from engine.io.parsing.numbers import blank_codes, holds_numbers, is_missing, parse_numbers
from engine.io.parsing.times import TIME_ROLES, is_time, parse_times, row_times, which
from engine.io.raw_table import Table, as_text
from engine.io.readings import Contents, Readings
from engine.io.tables.file_names import dates_in_names, sites_in_names, variable_in_name
from engine.io.tables.roles import Roles, site_in_header, time_headers
from engine.io.tables.sites import read_places, site_ids
from engine.numerics.arrays import Array, Flags

# These columns name variables only where a site and time has several of their entries.
_VAGUE = ("datatype", "metric", "parametercode")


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
    elif any(site_key(site_in_header(name, keys)) in keys for name in values):
        reader.column_per_site(keys)
    elif named := sites_in_names(table.files, known):
        reader.long(
            pd.Categorical(table.frame.index.get_level_values(0).map(named)), reader.times()
        )
    else:
        reader.long(None, reader.times())


def _with_sites_filled_down(table: Table, site: str | None) -> Table:
    """Merged cells leave each site's id on the first of its rows only."""
    if site is None:
        return table
    ids = as_text(table.frame[site])
    blank = (ids == "").to_numpy()
    if blank[0] or blank.mean() < 0.5 or blank.all() or not ids[~blank].is_unique:
        return table
    note = f"Each id in {listing([site])} was applied to the rows without one below it."
    frame = table.frame.assign(**{site: ids.mask(blank).ffill().array})
    return replace(table, frame=frame, notes=(*table.notes, note))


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
    if roles.has_time:
        table = _with_sites_filled_down(table, roles.column("site"))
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
            self._check_year()
            columns = {r: self.frame[n] for r in TIME_ROLES if (n := self.roles.column(r))}
            return row_times(columns, order, notes)
        if len(self.table.files) > 1 and (texts := dates_in_names(self.table)):
            times = self._labels_as_times(texts, self.table.files, "file name")
            return times[
                pd.Index(self.table.files).get_indexer(self.frame.index.get_level_values(0))
            ]
        for name in (name for name in self.frame if plain(name) in USUAL_NAMES["time"]):
            raise InputError(
                f"Column {listing([name])} of {self.table.name} holds "
                f"{listing(as_text(self.frame[name]).head(1))}, which is not read as a date. A "
                "date such as 2005-01-31 or 2005-01-31 13:00 always reads correctly."
            )
        raise InputError(
            f"{self.table.name} has no column of times among {listing(self.frame.columns)}. Name "
            "one 'date', or give a column the role 'time' (--column NAME=time)."
        )

    def _check_year(self) -> None:
        """Days of several months, counted as plain steps, would be merged."""
        day = self.roles.column("time")
        if day is None or plain(day) not in USUAL_NAMES["day"] or day in self.options.columns:
            return
        for month in (name for name in self.frame if plain(name) in USUAL_NAMES["month"]):
            if len(self.frame[[month, day]].drop_duplicates()) > self.frame[day].nunique():
                raise InputError(
                    f"{self.table.name} has {listing([month, day])} but no year. Add a column "
                    "'year', or give a column that role (--column NAME=year)."
                )

    def long(self, sites: pd.Categorical | None, times: Array) -> None:
        if sites is not None:
            read_places(self.table, self.roles, sites, [], self.options, self.contents)
        values = self.roles.columns("value")
        keys = pd.DataFrame({"site": 0 if sites is None else sites.codes, "time": times})
        labels = self._parameters(keys)
        split = [] if labels is None else values
        if labels is not None and len(values) > 1:
            split = [name for name in values if _parts(keys, self.frame[name]) > 1]
            if not split and labels.nunique() > 1:
                split = [name for name in values if _parts(keys[["site"]], self.frame[name]) > 1]
        if labels is not None and split:
            codes, names = pd.factorize(labels, sort=True)
            for column in split:
                for code, name in enumerate(names):
                    label = f"{name} {column}".strip() if split[1:] else name or column
                    self._add(label, column, sites, times, codes == code)
        elif sites is not None:
            self._note_repeats(keys)
        rest = [name for name in values + self.roles.columns("covariate") if name not in split]
        bare = [split_unit(name)[0] for name in rest]
        for name, label in zip(rest, bare, strict=True):
            unique = label if bare.count(label) == 1 else name
            self._add(unique, name, sites, times, np.ones(len(times), bool))

    def _parameters(self, keys: pd.DataFrame) -> pd.Series | None:
        """Each row's variable: from its column, or from files that each repeat sites and times."""
        if (parameter := self.roles.column("parameter")) is not None:
            labels = as_text(self.frame[parameter])
            is_vague = plain(parameter) in _VAGUE and parameter not in self.options.columns
            return None if is_vague and _parts(keys, labels) < 1.2 else labels
        is_unnamed = any(plain(n) in USUAL_NAMES["value"] for n in self.roles.columns("value"))
        if (
            is_unnamed
            and self.table.files[1:]
            and _parts(keys, labels := self._file_labels()) >= 1.5
        ):
            return labels
        return None

    def _file_labels(self) -> pd.Series:
        files = self.frame.index.get_level_values(0)
        return pd.Series(files.map({file: variable_in_name(file) for file in self.table.files}))

    def _note_repeats(self, keys: pd.DataFrame) -> None:
        """Name the column, if there is one, that explains why most site-times are repeated."""
        texts = self.roles.columns("covariate")
        if not texts or keys.duplicated().mean() < 1 / 3:
            return
        for name in texts:
            column = self.frame[name]
            if column.nunique() <= 50 and _parts(keys, column) >= 1.5:
                self.contents.notes.append(
                    f"Rows with the same site and time differ in {listing([name])}. If it names "
                    "what was measured, give it the role 'parameter' (--column NAME=parameter)."
                )
                return

    def column_per_site(self, keys: Collection[str]) -> None:
        times, names = self.times(), self.roles.columns("value")
        ids = pd.Categorical([site_in_header(name, keys) for name in names])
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
            labels = self._file_labels()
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

        after_file = self.roles.column("parameter") is None
        self.contents.readings.append(Readings(variable, sites, times, parse, True, after_file))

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


def _parts(keys: pd.DataFrame, column: pd.Series) -> float:
    """How many different entries a column has for each key, on average."""
    both = keys.assign(entry=pd.factorize(column)[0])
    return len(both.drop_duplicates()) / len(keys.drop_duplicates())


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
