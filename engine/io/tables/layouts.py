"""Turns a table of any layout into readings: long, a column per site, or a column per time."""

import re
from collections import Counter
from collections.abc import Collection
from functools import partial

import numpy as np
import pandas as pd

from engine.errors import InputError, listing
from engine.io.names import KNOWN_NAMES, normalised_name, site_key, split_unit
from engine.io.options import ReadOptions
from engine.io.parsing.numbers import holds_numbers, is_missing
from engine.io.raw_table import RawTable, as_text
from engine.io.readings import InputContents, Readings
from engine.io.tables.error_columns import add_site_errors, errors_of_column
from engine.io.tables.file_names import sites_in_names, variable_in_name
from engine.io.tables.flags import quality_flags
from engine.io.tables.levels import at_one_level
from engine.io.tables.reshaping.non_data_rows import without_non_data_rows
from engine.io.tables.roles import Roles, site_in_header, time_headers
from engine.io.tables.sites import add_site_columns, site_ids
from engine.io.tables.time_axis import TimeReader
from engine.io.tables.values import read_numbers, read_values
from engine.numerics.arrays import Array, Flags

# These columns name variables only where a site and time has several of their entries.
_AMBIGUOUS_PARAMETER_NAMES = ("datatype", "metric", "parametercode")


def add_table(
    table: RawTable,
    roles: Roles,
    known: Collection[str],
    options: ReadOptions,
    contents: InputContents,
) -> None:
    """Add a table's readings and places to `contents`. `known` are the ids of a sites table."""
    table, units = without_non_data_rows(table, roles, options)
    if (level := roles.column("level")) is not None:
        table = at_one_level(table, level, options)
        contents.used_options.add("level")
    contents.notes += table.notes
    reader = _TableReader(table, roles, options, contents, units)
    keys, values = {site_key(site) for site in known}, roles.columns("value")
    if roles.column("site") or roles.has_coordinates:
        sites = site_ids(table, roles, options)
        if not roles.has_time and (headers := time_headers(values)):
            reader.read_column_per_time(sites, headers)
        else:
            reader.read_long(sites, reader.times.of_rows(sites))
    elif any(site_key(site_in_header(name, keys)) in keys for name in values):
        reader.read_column_per_site(keys)
    elif named := sites_in_names(table.files, known):
        reader.read_long(
            pd.Categorical(table.frame.index.get_level_values(0).map(named)), reader.times.of_rows()
        )
    else:
        reader.read_long(None, reader.times.of_rows())


class _TableReader:
    """Reads one table in the layout that its roles imply."""

    def __init__(
        self,
        table: RawTable,
        roles: Roles,
        options: ReadOptions,
        contents: InputContents,
        units: dict[str, str],
    ) -> None:
        self.table, self.frame, self.roles = table, table.frame, roles
        self.options, self.contents, self.units = options, contents, units
        self.times = TimeReader(table, roles, options, contents)
        self.flags = quality_flags(table, roles, options)
        if any(as_text(self.frame[f.column]).isin(options.invalid).any() for f in self.flags):
            contents.used_options.add("invalid")

    def read_long(self, sites: "pd.Categorical[str] | None", times: Array) -> None:
        if sites is not None:
            add_site_columns(self.table, self.roles, sites, [], self.options, self.contents)
        values = self.roles.columns("value")
        keys = pd.DataFrame({"site": 0 if sites is None else sites.codes, "time": times})
        labels = self._parameters(keys)
        split = [] if labels is None else values
        if labels is not None and len(values) > 1:
            split = [name for name in values if _entries_per_key(keys, self.frame[name]) > 1]
            if not split and labels.nunique() > 1:
                split = [
                    name
                    for name in values
                    if _entries_per_key(keys[["site"]], self.frame[name]) > 1
                ]
        if labels is not None and split:
            codes, names = pd.factorize(labels, sort=True)
            for column in split:
                for code, name in enumerate(names):
                    label = f"{name} {column}".strip() if split[1:] else name or column
                    self._add(label, column, sites, times, codes == code, name)
            keys = keys.assign(parameter=codes)
        if sites is not None:
            self._note_repeats(keys)
        rest = [name for name in values + self.roles.columns("covariate") if name not in split]
        rest += [] if values else self.roles.columns("error")  # the values are in another file
        bare = [split_unit(name)[0] for name in rest]
        for name, label in zip(rest, bare, strict=True):
            unique = label if bare.count(label) == 1 else name
            self._add(unique, name, sites, times, np.ones(len(times), bool))

    def _parameters(self, keys: pd.DataFrame) -> pd.Series | None:
        """Each row's variable: from its column, or from files that each repeat sites and times."""
        if (parameter := self.roles.column("parameter")) is not None:
            labels = self._parameter_labels(self.frame)
            is_ambiguous = (
                normalised_name(parameter) in _AMBIGUOUS_PARAMETER_NAMES
                and parameter not in self.options.columns
            )
            return None if is_ambiguous and _entries_per_key(keys, labels) < 1.2 else labels
        is_unnamed = any(
            normalised_name(n) in KNOWN_NAMES["value"] for n in self.roles.columns("value")
        )
        if (
            is_unnamed
            and self.table.files[1:]
            and _entries_per_key(keys, labels := self._file_labels()) >= 1.5
        ):
            return labels
        return None

    def _parameter_labels(self, rows: pd.DataFrame) -> pd.Series:
        """Several such columns, as of a pollutant and a statistic, name a variable together."""
        labels, *others = (as_text(rows[name]) for name in self.roles.columns("parameter"))
        for other in others:
            labels = labels + " " + other
        return labels

    def _file_labels(self) -> pd.Series:
        files = self.frame.index.get_level_values(0)
        return pd.Series(files.map({file: variable_in_name(file) for file in self.table.files}))

    def _note_repeats(self, keys: pd.DataFrame) -> None:
        """Name the column, if there is one, that explains why most site-times are repeated."""
        # Several instruments at one site, each with its method, measure the same thing.
        texts = [name for name in self.roles.columns("covariate") if "method" not in name.lower()]
        if not texts or (repeated := keys.duplicated().mean()) < 0.1:
            return
        for name in texts:
            column = self.frame[name]
            if column.nunique() <= 50 and 1 / _entries_per_key(keys, column) <= 1 - 0.8 * repeated:
                self.contents.notes.append(
                    f"Rows with the same site and time differ in {listing([name])}. If that tells "
                    "different things apart, give it the role 'parameter' or 'level' "
                    "(--column NAME=ROLE)."
                )
                return

    def read_column_per_site(self, keys: Collection[str]) -> None:
        times, names = self.times.of_rows(), self.roles.columns("value")
        ids = pd.Categorical([site_in_header(name, keys) for name in names])
        self.contents.possible_sites |= {site for site in ids if site_key(site) not in keys}
        for variable, rows in self._variables(times):
            sites = ids[np.repeat(np.arange(len(names)), rows.sum())]
            self._add_block(variable, names, rows, sites, np.tile(times[rows], len(names)))

    def read_column_per_time(self, sites: "pd.Categorical[str]", headers: dict[str, str]) -> None:
        names = list(headers)
        hint = "day" if all(name.lower().startswith("day") for name in names) else "column name"
        times = self.times.of_labels(list(headers.values()), names, hint)
        attributes = self.roles.columns("covariate")
        add_site_columns(self.table, self.roles, sites, attributes, self.options, self.contents)
        add_site_errors(self.table, self.roles, sites, self.options, self.contents)
        for variable, rows in self._variables(sites.codes):
            repeated = sites[np.tile(np.flatnonzero(rows), len(names))]
            self._add_block(variable, names, rows, repeated, np.repeat(times, rows.sum()))

    def _variables(self, keys: Array) -> list[tuple[str, Flags]]:
        """A wide table holds one variable, named after its file; or one for each parameter."""
        if self.roles.columns("parameter"):
            labels = self._parameter_labels(self.frame)
        else:
            labels = self._file_labels()
            pairs = pd.DataFrame({"file": labels, "key": keys}).drop_duplicates()
            if not pairs["key"].duplicated().any():
                name = labels.iloc[0] if labels.nunique() == 1 else "value"
                return [(name, np.ones(len(keys), bool))]
        return [(name, (labels == name).to_numpy()) for name in sorted(labels.unique())]

    def _add(
        self,
        name: str,
        column: str,
        sites: "pd.Categorical[str] | None",
        times: Array,
        rows: Flags,
        parameter: str | None = None,
    ) -> None:
        parse = partial(self._parse_column, column, rows, parameter)
        some = None if sites is None else sites[rows]
        is_candidate = self.roles[column] == "value" and sites is not None
        skipped = self._skipped([column], parameter)
        errors = errors_of_column(self.table, self.roles, column, rows, self.options)
        self.contents.readings.append(
            Readings(
                name,
                some,
                times[rows],
                parse,
                is_candidate,
                column=column,
                skipped=skipped,
                errors=errors,
            )
        )

    def _skipped(self, names: list[str], parameter: str | None) -> Counter[str]:
        """By reason, how many numbers some columns held in the rows that were dropped."""
        counts, labels = Counter[str](), self.roles.column("parameter")
        for reason, rows in self.table.dropped:
            if parameter is not None and labels in rows:
                rows = rows[self._parameter_labels(rows) == parameter]
            for name in (name for name in names if name in rows):
                counts[f"in rows {reason}"] += int(
                    as_text(rows[name]).str.match(r"[-+−<>]?[.,]?\d").sum()
                )
        return +counts

    def _add_block(
        self,
        variable: str,
        names: list[str],
        rows: Flags,
        sites: "pd.Categorical[str]",
        times: Array,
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
            return read_numbers(stacked, self.table, self.options, notes), self._unit(
                names[0], rows
            )

        after_file = self.roles.column("parameter") is None
        skipped = self._skipped(names, None if after_file else variable)
        self.contents.readings.append(
            Readings(variable, sites, times, parse, True, after_file, skipped=skipped)
        )

    def _parse_column(
        self, name: str, rows: Flags, parameter: str | None, notes: list[str]
    ) -> tuple[Array, str]:
        column, is_value = self.frame[name][rows], self.roles[name] == "value"
        if not is_value and not holds_numbers(column, self.options):
            texts = as_text(column)
            return texts.mask(is_missing(texts, self.options), "").to_numpy(object), ""
        flags = [flag for flag in self.flags if is_value or flag.value == name]
        values = read_values(self.table, name, rows, flags, self.options, notes, parameter)
        if (rule := self.table.rules.get(name)) and rule.unit:
            return values, rule.unit
        if not is_value:
            return values, split_unit(name)[1]
        with_value = rows.copy()
        with_value[rows] = ~np.isnan(values)
        return values, self._unit(name, with_value)

    def _unit(self, name: str, rows: Flags) -> str:
        column = self.roles.column("unit")
        if column is None or (len(self.roles.columns("value")) > 1 and split_unit(name)[1]):
            return split_unit(name)[1] or self.units.get(name, "")
        return common_unit(as_text(self.frame[column][rows]).unique(), self.options)


def _entries_per_key(keys: pd.DataFrame, column: pd.Series) -> float:
    """How many different entries a column has for each key, on average."""
    both = keys.assign(entry=pd.factorize(column)[0])
    return len(both.drop_duplicates()) / len(keys.drop_duplicates())


def common_unit(units: Collection[str], options: ReadOptions) -> str:
    """The unit that all entries share. A mixture would corrupt every result, so it is refused."""
    spellings = {
        normalised_unit(unit).casefold(): normalised_unit(unit) for unit in sorted(units) if unit
    }
    if len(spellings) > 1 and options.units is None:
        raise InputError(
            f"The values are in different units: {listing(spellings.values())}. Convert them to "
            "one; or, if these are the same unit, name it with the option units (--units)."
        )
    return next(iter(spellings.values()), "")


def normalised_unit(unit: str) -> str:
    """One spelling for a unit that has several."""
    micrograms = r"(?i)^[uµμ]g[ ./]?m(\^?-?3|³|⁻³)( [SL]C)?$"
    return "µg/m³" if re.match(micrograms, unit) else unit
