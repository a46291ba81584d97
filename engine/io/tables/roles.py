"""Gives each column of a table a role: by the option `columns`, then its name, then its content."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

import pandas as pd

from engine.io.names import (
    KNOWN_NAMES,
    QUARTER_NAMES,
    WEEK_NAMES,
    coordinate_pair,
    is_error_name,
    is_metadata_column,
    normalised_name,
    site_key,
    split_unit,
)
from engine.io.options import ReadOptions, Role
from engine.io.parsing.numbers import holds_numbers
from engine.io.parsing.times import TIME_ROLES, is_clock, is_compact_date, is_date, is_hour, is_time
from engine.io.raw_table import RawTable, as_text

COORDINATE_ROLES: tuple[Role, ...] = ("lon", "lat", "x", "y")
# The roles that several columns can have.
SHARED_ROLES: tuple[Role, ...] = ("value", "covariate", "ignore", "validity")
_BY_NAME: tuple[Role, ...] = ("site", *COORDINATE_ROLES, "parameter", "unit", "validity")
_TIME_NAMES = {name for role in TIME_ROLES for name in KNOWN_NAMES[role]}
_LABELLED_TIME = re.compile(r"([^\W\d_][\w.]*?)[_. ]((?:1[7-9]|2[0-2])\d\d[-_.\d]*)")
# Times in a row other than the one at which it was measured.
_OTHER_TIME = re.compile(r"max|min|peak|change|modif|updat|creat|end|result|analy|report")
# Names that may also mean humidity, millimetres or a minimum; what they hold if they are times.
_AMBIGUOUS = ("hr", "hh", "mm", "min", "mn", "date")
# More columns than these are sites or times.
_MAX_VARIABLES = 100
_RANGES: dict[Role, Callable[[str], bool]] = {
    "month": lambda text: text.isdigit() and 1 <= int(text) <= 12,
    "day": lambda text: text.isdigit() and 1 <= int(text) <= 31,
    "hour": lambda text: text.isdigit() and is_hour(text),
    "minute": lambda text: text.isdigit() and int(text) < 60,
}


class Roles(dict[str, Role]):
    """The role of each column, by its name."""

    def column(self, role: Role) -> str | None:
        """The first column with a role."""
        return next((name for name, given in self.items() if given == role), None)

    def columns(self, *roles: Role) -> list[str]:
        """All columns with any of these roles."""
        return [name for name, given in self.items() if given in roles]

    @property
    def has_time(self) -> bool:
        """Whether rows carry a time."""
        return bool(self.columns("time", "year"))

    @property
    def has_coordinates(self) -> bool:
        """Whether rows carry a pair of coordinates."""
        return {"lon", "lat"} <= set(self.values()) or {"x", "y"} <= set(self.values())


@dataclass(frozen=True)
class TablePlan:
    """How one table, or several with one header, will be read. A grid serves the others."""

    table: RawTable
    roles: Roles
    describes_sites: bool
    is_grid: bool = False


def guess_roles(
    table: RawTable,
    options: ReadOptions,
    site_ids: Collection[str] = (),
    *,
    is_sites_table: bool = False,
) -> Roles:
    """A role for every column.

    `site_ids` are the ids of a sites table. If this table `is_sites_table`, no times are looked
    for.
    """
    guesser = _RoleGuesser(table, options)
    if not is_sites_table:
        guesser.site_columns(site_ids)
        guesser.time_by_name()
    for role in _BY_NAME:
        guesser.by_name(role)
    guesser.drop_doubtful_xy()
    guesser.coordinates_by_words()
    if not is_sites_table:
        guesser.time_by_content()
    guesser.site_by_content(site_ids, is_sites_table)
    if not is_sites_table:
        guesser.refine_site()
        guesser.refine_time()
    guesser.errors_by_name(is_sites_table)
    guesser.assign_remaining(is_sites_table)
    return Roles({name: guesser.roles[name] for name in table.frame.columns})


def time_headers(names: Collection[str], *, labelled: bool = True) -> dict[str, str]:
    """The columns named after a time, each with its text. A `labelled` one is like pm10_2005."""
    bare = {
        name: re.sub(r"^(?i:x|y|t|yr|year|day|week)[ _.]?(?=\d)", "", split_unit(name)[0])
        for name in names
    }
    found = {name: text for name, text in bare.items() if is_time(text)}
    if len(found) > 1:
        return found
    matches = [match for name in names if (match := _LABELLED_TIME.fullmatch(name))]
    if labelled and len(matches) > 2 and len({match[1] for match in matches}) == 1:
        return {match[0]: match[2] for match in matches if is_time(match[2])}
    return {}


def site_in_header(name: str, keys: Collection[str]) -> str:
    """The id that heads a column, less any unit or repeat number that is not part of it."""
    single = re.sub(r" #\d+$", "", name)
    spellings = (name, single, split_unit(single)[0])
    return next((text for text in spellings if site_key(text) in keys), single)


class _RoleGuesser:
    """Assigns roles step by step. Each step fills only roles and columns that are still free."""

    def __init__(self, table: RawTable, options: ReadOptions) -> None:
        self.frame, self.options = table.frame, options
        self.roles = Roles({n: r for n, r in options.columns.items() if n in self.frame.columns})
        if options.variable and options.variable in self.frame.columns:
            self.roles.setdefault(options.variable, "value")
        for name, rule in table.rules.items():
            is_taken = rule.role not in SHARED_ROLES and rule.role in self.roles.values()
            if rule.role and name in self.frame.columns and not is_taken:
                self.roles.setdefault(name, rule.role)
        self.measured = {name for name, rule in table.rules.items() if rule.unit}
        self.normalised = {name: normalised_name(name) for name in self.frame.columns}

    @property
    def unassigned(self) -> list[str]:
        return [name for name in self.frame.columns if name not in self.roles]

    def mostly(self, name: str, test: Callable[[str], bool]) -> bool:
        """Whether at least half of a sample of a column's filled cells pass a test."""
        column = self.frame[name]
        texts = [text for text in as_text(column.iloc[:: max(1, len(column) // 200)]) if text]
        return sum(map(test, texts)) * 2 >= max(len(texts), 1)

    def always(self, name: str, test: Callable[[str], bool]) -> bool:
        """Whether all of a column's cells that start with a digit pass a test."""
        texts = as_text(self.frame[name].drop_duplicates())
        return all(test(text) for text in texts if text[:1].isdigit())

    def count_distinct(self, *names: str) -> int:
        return int((~self.frame.duplicated(list(names))).sum())

    def is_row_number(self, name: str) -> bool:
        entries = as_text(self.frame[name].head(100)).tolist()
        return any(entries == [str(n + start) for n in range(len(entries))] for start in (0, 1))

    def by_name(
        self, role: Role, test: Callable[[str], bool] | None = None, names: list[str] | None = None
    ) -> None:
        """Give a role to the free column with the earliest of `names` whose content suits it."""
        known = names or KNOWN_NAMES[role]
        free = (name for name in self.unassigned if name not in self.measured)
        found = [name for name in free if self.normalised[name] in known]
        for name in sorted(found, key=lambda name: known.index(self.normalised[name])):
            if self.roles.column(role) is None and self._suits(name, role, test):
                self.roles[name] = role

    def _suits(self, name: str, role: Role, test: Callable[[str], bool] | None) -> bool:
        if role in COORDINATE_ROLES:
            return self.mostly(name, lambda text: any(map(str.isdigit, text)))
        if role == "site" and self.normalised[name] == "id" and self.roles.has_time:
            return not self.frame[name].is_unique  # a row number
        if role in _RANGES and self.normalised[name] in _AMBIGUOUS:
            return self.mostly(name, is_time) and self.always(name, _RANGES[role])
        return self.mostly(name, test or bool)

    def site_columns(self, site_ids: Collection[str]) -> None:
        keys = {site_key(site) for site in site_ids}
        matches = [name for name in self.unassigned if site_key(site_in_header(name, keys)) in keys]
        if len(matches) > 1:
            self.roles.update(dict.fromkeys(matches, "value"))

    def time_by_name(self) -> None:
        if not self.roles.has_time:
            self.by_name("time", is_date)
            self.by_name("time", is_date, [n for r in TIME_ROLES[2:] for n in KNOWN_NAMES[r]])
            named = KNOWN_NAMES["time"][: KNOWN_NAMES["time"].index("time")]
            has_year = any(self.normalised[name] in KNOWN_NAMES["year"] for name in self.unassigned)
            self.by_name("time", lambda t: is_time(t) and (len(t) > 2 or not has_year), named)
            self.by_name("time", _is_decimal_year, [*KNOWN_NAMES["year"], "decimalyear"])
        if self.roles.column("time") is None:
            self.by_name("year", is_time)
        if self.roles.column("year") is not None:
            self._parts_of_year()
        else:
            self._compact_date()
            counting = [n for role in ("time", "day", "month", "hour") for n in KNOWN_NAMES[role]]
            self.by_name("time", is_time, counting)
        self._time_of_day()

    def _compact_date(self) -> None:
        """A column of dates such as 20050131 is the time, whatever its name."""
        for name in self.unassigned[:50] if not self.roles.has_time else ():
            is_other = self.normalised[name] in KNOWN_NAMES["site"] or _OTHER_TIME.search(
                self.normalised[name]
            )
            if (
                not is_other
                and self.mostly(name, is_compact_date)
                and self.always(name, is_compact_date)
            ):
                self.roles[name] = "time"
                return

    def _parts_of_year(self) -> None:
        self.by_name("month", None, [*KNOWN_NAMES["month"], "mm"])
        self.by_name("day", is_time, [*KNOWN_NAMES["day"], "date"])
        if not self.roles.columns("month", "day"):
            self.by_name("day", is_time, list(WEEK_NAMES))
        if not self.roles.columns("day"):
            self.by_name("month", is_time, list(QUARTER_NAMES))

    def refine_time(self) -> None:
        """Where a site has many rows for each time, look for the column that tells them apart."""
        places = self.roles.columns("site") or self.roles.columns(*COORDINATE_ROLES)
        times = self.roles.columns(*TIME_ROLES)
        if (
            not times
            or set(times) & set(self.options.columns)
            or self.roles.columns("clock", "hour")
        ):
            return
        keys = [*places, *self.roles.columns("parameter"), *times]
        rows = self.frame if places else self.frame.loc[self.frame.index[0][0]]  # one site's file
        has_clock = self.mostly(times[0], lambda text: ":" in text and "00:00:00" not in text)
        for name in self.unassigned[:50]:
            role = None if _OTHER_TIME.search(self.normalised[name]) else self._kind_of_time(name)
            if role is None or (has_clock and role != "time"):
                continue
            if (~rows.duplicated([*keys, name])).sum() >= 1.5 * (~rows.duplicated(keys)).sum():
                if role == "time":
                    self.roles.update(dict.fromkeys(times, "ignore"))
                self.roles[name] = role
                self._time_of_day()
                return

    def _kind_of_time(self, name: str) -> Role | None:
        if self.mostly(name, is_date):
            return "time"
        if self.mostly(name, lambda text: is_clock(text) and not text.endswith("h")):
            return "clock"
        is_named = self.normalised[name] in ("time", "hhmm", "hourending", *KNOWN_NAMES["clock"])
        return (
            "hour"
            if is_named and self.mostly(name, is_hour) and self.always(name, is_hour)
            else None
        )

    def refine_site(self) -> None:
        """A "location" or "code" that many places share gives way to a column that names each."""
        site, places = self.roles.column("site"), self.roles.columns(*COORDINATE_ROLES)
        others = [name for name in self.unassigned if self.normalised[name] in KNOWN_NAMES["site"]]
        if site is None or site in self.options.columns or not places:
            return
        for name in others:
            count = self.frame[name].nunique()
            is_finer = 2 * self.frame[site].nunique() <= count <= len(self.frame) / 2
            if is_finer and self._identifies_sites(name):
                self.roles.update({site: "covariate", name: "site"})
                return

    def coordinates_by_words(self) -> None:
        if not self.roles.has_coordinates:
            pair = coordinate_pair(self.unassigned)
            if all(self._suits(n, r, None) and not self.roles.column(r) for n, r in pair.items()):
                self.roles.update(pair)

    def time_by_content(self) -> None:
        if not self.roles.has_time:
            dated = next((name for name in self.unassigned if self.mostly(name, is_date)), None)
            if dated is not None and not time_headers(self.unassigned):
                self.roles[dated] = "time"
                self._time_of_day()

    def _time_of_day(self) -> None:
        date = self.roles.column("time")
        if (
            date is not None
            and self.mostly(date, lambda text: bool(re.search(r"\d:\d", text)))
            and not self.mostly(date, lambda text: bool(re.search(r"[ T]00:00(:00)?$", text)))
        ):
            return
        if self.roles.has_time:
            matching_clock = normalised_name(date or "").replace(
                "date", "time"
            )  # "Time GMT" goes with "Date GMT"
            clocks = [matching_clock, "time", *KNOWN_NAMES["clock"], *KNOWN_NAMES["hour"]]
            self.by_name("clock", is_clock, clocks)
        if self.roles.has_time and self.roles.column("clock") is None:
            self.by_name("hour", is_time)
            order = list(self.normalised.values())
            after = (
                order[list(self.normalised).index(hour) + 1 :]
                if (hour := self.roles.column("hour"))
                else []
            )
            short = [n for n in after[:1] if n in ("mm", "mi", "min", "mn") and "max" not in order]
            self.by_name("minute", is_time, [*KNOWN_NAMES["minute"], *short])

    def drop_doubtful_xy(self) -> None:
        """A lone "x" or "y" is more likely a variable; so are "east" and "north" beside degrees."""
        for name in self.roles.columns("x", "y") if self.roles.column("lon") else ():
            is_guess = (
                self.normalised[name] in ("east", "north") and name not in self.options.columns
            )
            if is_guess and self.count_distinct(name) > self.count_distinct(
                *self.roles.columns("lon", "lat")
            ):
                del self.roles[name]
        if (
            len(halves := self.roles.columns("x", "y")) == 1
            and halves[0] not in self.options.columns
        ):
            del self.roles[halves[0]]

    def site_by_content(self, site_ids: Collection[str], is_sites_table: bool) -> None:
        if self.roles.column("site") is not None:
            return
        keys = {site_key(site) for site in site_ids}
        candidates = [name for name in self.unassigned if self.normalised[name] not in _TIME_NAMES]
        # R and pandas save row numbers in a first column without a name.
        is_numbered = "unnamed 1" in candidates and self.is_row_number("unnamed 1")
        firsts = list(self.frame.columns[: 1 + is_numbered])
        if is_sites_table and is_numbered:
            candidates.sort(key=lambda name: (name != firsts[-1], name != firsts[0]))
        if len(candidates) > 100 and self.roles.has_time:  # a column for each site
            return
        for name in candidates:
            column = self.frame[name]
            is_text = self.mostly(name, bool) and not holds_numbers(column, self.options)
            is_named = bool(
                re.search(r"(site|station|sensor|monitor).*(id|code|no|nr)$", normalised_name(name))
            )
            if keys:
                is_id = self.mostly(name, lambda text: site_key(text) in keys)
            elif is_sites_table:
                is_id = is_named or ((is_text or name in firsts) and column.is_unique)
            else:
                is_id = is_named or (is_text and self._identifies_sites(name))
            if is_id:
                self.roles[name] = "site"
                return

    def _identifies_sites(self, name: str) -> bool:
        """Whether each entry has one position; or, without coordinates, times are repeated."""
        keys = self.roles.columns(*COORDINATE_ROLES)
        if keys:
            places = len(self.frame[keys].drop_duplicates())
            return (
                len(self.frame[[name, *keys]].drop_duplicates())
                == self.frame[name].nunique()
                >= places
            )
        times = self.roles.columns(*TIME_ROLES)
        has_repeats = not times or bool(self.frame.duplicated(times).any())
        return self.frame[name].nunique() > 1 and has_repeats

    def errors_by_name(self, is_sites_table: bool) -> None:
        """Errors need values beside them. On their own they are read as a variable."""
        names = [*self.roles.columns("value", "covariate"), *self.unassigned]
        owners = names if len(names) <= _MAX_VARIABLES else ()
        found = [name for name in self.unassigned if is_error_name(name, owners)]
        if found and (is_sites_table or any(map(self._is_numeric, set(names) - set(found)))):
            self.roles.update(dict.fromkeys(filter(self._is_numeric, found), "error"))

    def _is_numeric(self, name: str) -> bool:
        return holds_numbers(self.frame[name], self.options)

    def assign_remaining(self, is_sites_table: bool) -> None:
        headers = {} if self.roles.has_time or is_sites_table else time_headers(self.unassigned)
        self.roles.update(dict.fromkeys(headers, "value"))
        if not is_sites_table and not self.roles.columns("value"):
            self.by_name("value")
        named = bool(self.roles.columns("value"))
        for name in self.unassigned:
            column: pd.Series = self.frame[name]
            is_count = self.normalised[name] in ("no", "nr", "n") and self.is_row_number(name)
            if (
                self._repeats_time(name)
                or is_count
                or is_metadata_column(name)
                or (as_text(column) == "").all()
            ):
                self.roles[name] = "ignore"
            elif named or is_sites_table or not holds_numbers(column, self.options):
                self.roles[name] = "covariate"
            else:
                self.roles[name] = "value"
        if not is_sites_table and not self.roles.columns("value"):
            indices = [
                name for name in self.roles.columns("ignore") if self.normalised[name] == "aqi"
            ]
            self.roles.update({n: "value" for n in indices if n not in self.options.columns})

    def _repeats_time(self, name: str) -> bool:
        """A "T" or "DD" that differs from site to site is a temperature or a wind direction."""
        if name in self.measured:
            return False
        if self.normalised[name] not in _TIME_NAMES:
            return self.mostly(name, is_date)
        times = self.roles.columns(*TIME_ROLES)
        if len(self.normalised[name]) > 2 or not times:
            return True
        return (
            self.count_distinct(*times, name) == self.count_distinct(*times)
            and self.roles.column("site") is not None
        )


def _is_decimal_year(text: str) -> bool:
    return bool(re.fullmatch(r"\d{4}[.,]0*[1-9]\d*", text))
