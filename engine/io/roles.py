"""What each column of a table is for: by the user's word, then by its name, then by its content."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

import pandas as pd

from engine.io.names import USUAL_NAMES, is_bookkeeping, plain
from engine.io.numbers import holds_numbers
from engine.io.options import ReadOptions, Role
from engine.io.table import Table, as_text
from engine.io.times import TIME_ROLES, is_clock, is_date, is_time

COORDINATE_ROLES: tuple[Role, ...] = ("lon", "lat", "x", "y")
_BY_NAME: tuple[Role, ...] = ("site", *COORDINATE_ROLES, "parameter", "unit", "validity")
_TIME_NAMES = {name for role in TIME_ROLES for name in USUAL_NAMES[role]}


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
    def has_place(self) -> bool:
        """Whether rows carry a pair of coordinates."""
        return {"lon", "lat"} <= set(self.values()) or {"x", "y"} <= set(self.values())


@dataclass(frozen=True)
class Plan:
    """How one table, or several with one header, will be read."""

    table: Table
    roles: Roles
    describes_sites: bool


def guess_roles(
    table: Table, options: ReadOptions, site_ids: Collection[str] = (), *, timeless: bool = False
) -> Roles:
    """A role for every column. `site_ids` are those of a sites table, which is `timeless`."""
    guess = _Guess(table, options)
    if not timeless:
        guess.site_columns(site_ids)
        guess.time_by_name()
    for role in _BY_NAME:
        guess.by_name(role)
    guess.drop_half_pairs()
    if not timeless:
        guess.time_by_content()
    guess.site_by_content(site_ids, timeless)
    guess.the_rest(timeless)
    return Roles({name: guess.roles[name] for name in table.frame.columns})


def time_headers(names: Collection[str]) -> dict[str, str]:
    """The columns that are named after a time, each with that time as text."""
    bare = {name: re.sub(r"^(?i:x|y|t|yr|year|day|week)[ _.]?(?=\d)", "", name) for name in names}
    found = {name: text for name, text in bare.items() if is_time(text)}
    return found if len(found) > 1 else {}


def site_key(name: str) -> str:
    """An id without what spreadsheets and R add or strip: case, leading zeros, a leading X."""
    return re.sub(r"^x?0*(?=\d+$)", "", name.casefold())


class _Guess:
    """Roles so far. Each step fills in only roles and columns that are still open."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.frame, self.options = table.frame, options
        self.roles = Roles({n: r for n, r in options.columns.items() if n in self.frame.columns})
        if options.variable and options.variable in self.frame.columns:
            self.roles.setdefault(options.variable, "value")
        self.plain = {name: plain(name) for name in self.frame.columns}

    @property
    def open(self) -> list[str]:
        return [name for name in self.frame.columns if name not in self.roles]

    def mostly(self, name: str, test: Callable[[str], bool]) -> bool:
        column = self.frame[name]
        texts = [text for text in as_text(column.iloc[:: max(1, len(column) // 200)]) if text]
        return sum(map(test, texts)) * 2 >= max(len(texts), 1)

    def by_name(
        self, role: Role, test: Callable[[str], bool] | None = None, names: list[str] | None = None
    ) -> None:
        usual = names or USUAL_NAMES[role]
        found = [name for name in self.open if self.plain[name] in usual]
        for name in sorted(found, key=lambda name: usual.index(self.plain[name])):
            if self.roles.column(role) is None and self._suits(name, role, test):
                self.roles[name] = role

    def _suits(self, name: str, role: Role, test: Callable[[str], bool] | None) -> bool:
        if role in COORDINATE_ROLES:
            return self.mostly(name, lambda text: any(map(str.isdigit, text)))
        if role == "site" and self.plain[name] == "id" and self.roles.has_time:
            return not self.frame[name].is_unique  # a row number
        return self.mostly(name, test or bool)

    def site_columns(self, site_ids: Collection[str]) -> None:
        keys = {site_key(site) for site in site_ids}
        if len(matches := [name for name in self.open if site_key(name) in keys]) > 1:
            self.roles.update(dict.fromkeys(matches, "value"))

    def time_by_name(self) -> None:
        if not self.roles.has_time:
            self.by_name("time", is_date)
            self.by_name("time", is_date, [n for r in TIME_ROLES[2:] for n in USUAL_NAMES[r]])
            self.by_name("time", is_time, USUAL_NAMES["time"][: USUAL_NAMES["time"].index("time")])
        if self.roles.column("time") is None:
            self.by_name("year", is_time)
        if self.roles.column("year") is not None:
            self.by_name("month")
            self.by_name("day", is_time)
        else:
            counting = [n for role in ("time", "day", "month", "hour") for n in USUAL_NAMES[role]]
            self.by_name("time", is_time, counting)
        self._time_of_day()

    def time_by_content(self) -> None:
        if not self.roles.has_time:
            dated = next((name for name in self.open if self.mostly(name, is_date)), None)
            if dated is not None and not time_headers(self.open):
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
            self.by_name("clock", is_clock, ["time", *USUAL_NAMES["clock"], *USUAL_NAMES["hour"]])
        if self.roles.has_time and self.roles.column("clock") is None:
            self.by_name("hour", is_time)
            self.by_name("minute", is_time)

    def drop_half_pairs(self) -> None:
        """A lone "x" or "y" is more likely a variable than a coordinate."""
        if (
            len(halves := self.roles.columns("x", "y")) == 1
            and halves[0] not in self.options.columns
        ):
            del self.roles[halves[0]]

    def site_by_content(self, site_ids: Collection[str], timeless: bool) -> None:
        if self.roles.column("site") is not None:
            return
        keys = {site_key(site) for site in site_ids}
        candidates = [name for name in self.open if self.plain[name] not in _TIME_NAMES]
        if len(candidates) > 100 and self.roles.has_time:  # a column for each site
            return
        for name in candidates:
            column = self.frame[name]
            is_text = self.mostly(name, bool) and not holds_numbers(column, self.options)
            is_named = bool(
                re.search(r"(site|station|sensor|monitor).*(id|code|no|nr)$", plain(name))
            )
            if keys:
                is_id = self.mostly(name, lambda text: site_key(text) in keys)
            elif timeless:
                is_id = is_named or (
                    (is_text or name == self.frame.columns[0]) and column.is_unique
                )
            else:
                is_id = is_named or (is_text and self._tells_places_apart(name))
            if is_id:
                self.roles[name] = "site"
                return

    def _tells_places_apart(self, name: str) -> bool:
        """One place for each of its entries; without coordinates, it must part repeated times."""
        keys = self.roles.columns(*COORDINATE_ROLES)
        if keys:
            places = len(self.frame[keys].drop_duplicates())
            return (
                len(self.frame[[name, *keys]].drop_duplicates())
                == self.frame[name].nunique()
                >= places
            )
        times = self.roles.columns(*TIME_ROLES)
        return self.frame[name].nunique() > 1 and (not times or self.frame.duplicated(times).any())

    def the_rest(self, timeless: bool) -> None:
        headers = {} if self.roles.has_time or timeless else time_headers(self.open)
        self.roles.update(dict.fromkeys(headers, "value"))
        if not timeless and not self.roles.columns("value"):
            self.by_name("value")
        named = bool(self.roles.columns("value"))
        for name in self.open:
            column: pd.Series = self.frame[name]
            repeats_time = self.plain[name] in _TIME_NAMES or self.mostly(name, is_date)
            if repeats_time or is_bookkeeping(name) or (as_text(column) == "").all():
                self.roles[name] = "ignore"
            elif named or timeless or not holds_numbers(column, self.options):
                self.roles[name] = "covariate"
            else:
                self.roles[name] = "value"
