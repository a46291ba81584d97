"""Tests a reading of a table as a whole, and revises the roles that its rows contradict.

Names are only hints. A site column groups rows and fixes their coordinates, a time repeats across
sites, and rows that share a site and a time differ in what was measured or at which level.
"""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from engine.errors import listing
from engine.io.names import is_metadata_column, normalised_name, site_key, spaced_name
from engine.io.options import ReadOptions, Role
from engine.io.parsing.numbers import holds_numbers
from engine.io.parsing.times import TIME_ROLES
from engine.io.raw_table import as_text
from engine.io.tables.flags import is_numeric_flag
from engine.io.tables.mobile_sensors import MAX_SINGLE_VISITS
from engine.io.tables.roles import COORDINATE_ROLES, Roles, TablePlan

_ID_WORDS = r"\b(id|identifier|code|codigo|no|nr|num|number|site|station|name)\b|id$"
_LEVEL_WORDS = (
    r"\b(depth|tiefe|profondeur|profundidad|height|hohe|level|lev|plev|layer|horizon|z)\b"
)
# Rows that differ only in such a column measure the same thing again.
_REPLICATE_WORDS = (
    r"\b(poc|rep|replicate|replica|duplicate|dup|run|instrument|sensor|channel|monitor|method"
    r"|source|lab|laboratory|provider|unit|units|sample|version)\b"
)
_PARAMETER_WORDS = (
    r"type|kind|charact|param|variab|magnitud|substan|compound|stoff|measure|determin|analy|pollut"
)
_SUMMARY_WORDS = r"\b(mean|average|avg|median|total|sum|min|max|count|all|promedio|mittel\w*)\b"
_MAX_PARAMETERS = 1_000


def revised(
    plan: TablePlan, known_ids: Collection[str], options: ReadOptions, *, may_be_survey: bool
) -> TablePlan:
    """The plan with the roles that its rows bear out. `known_ids` are those of a sites table.

    Unless it `may_be_survey`, a table keeps its times even if each site has only one.
    """
    reading = _Reading(plan, options)
    if reading.is_column_per_site(known_ids):
        reading.add_unlisted_sites()
    elif known_ids:
        reading.join_by_matching_column(known_ids)
    if plan.roles.has_coordinates and options.cell_size is None:
        reading.check_site_against_positions()
    if not reading.is_wide:
        reading.ignore_bookkeeping()
    reading.separate_repeated_rows()
    reading.check_terse_time()
    if may_be_survey and options.cell_size is None:
        reading.check_times_repeat()
    table = replace(plan.table, notes=(*plan.table.notes, *reading.notes))
    return replace(plan, table=table, roles=reading.roles)


class _Reading:
    """A table's roles under test. Those that the user or an agency's profile gave are `fixed`."""

    def __init__(self, plan: TablePlan, options: ReadOptions) -> None:
        self.frame, self.roles, self.options = plan.table.frame, Roles(plan.roles), options
        self.fixed = {name for name, rule in plan.table.rules.items() if rule.role}
        self.fixed |= {*options.columns, options.variable or ""}
        self.notes: list[str] = []
        self.is_wide, self.has_profile = False, bool(plan.table.agency)
        self._codes: dict[str, np.ndarray] = {}

    def distinct(self, *names: str, by_file: bool = False) -> int:
        """The number of different combinations of some columns' entries."""
        assert isinstance(self.frame.index, pd.MultiIndex)
        key = np.asarray(self.frame.index.codes[0], np.int64) * int(by_file)
        for name in names:
            if name not in self._codes:
                self._codes[name] = pd.factorize(self.frame[name], use_na_sentinel=False)[0]
            key = pd.factorize(key * (self._codes[name].max() + 1) + self._codes[name])[0]
        return len(pd.unique(key))

    def free(self, *roles: Role) -> list[str]:
        return [name for name in self.roles.columns(*roles) if name not in self.fixed][:200]

    def has_words(self, name: str, pattern: str) -> bool:
        return bool(re.search(pattern, spaced_name(name)))

    def is_numeric(self, name: str) -> bool:
        return holds_numbers(self.frame[name], self.options)

    @property
    def places(self) -> list[str]:
        return self.roles.columns("site") or self.roles.columns(*COORDINATE_ROLES)

    @property
    def times(self) -> list[str]:
        return self.roles.columns(*TIME_ROLES)

    def is_column_per_site(self, known_ids: Collection[str]) -> bool:
        keys = set(map(site_key, known_ids))
        listed = sum(site_key(name) in keys for name in self.roles.columns("value"))
        self.is_wide = not self.places and listed > 1
        return self.is_wide

    def add_unlisted_sites(self) -> None:
        """Beside columns of listed sites, other numbers are sites that the list lacks."""
        for name in self.free("covariate"):
            if self.is_numeric(name) and not self.has_words(name, _SUMMARY_WORDS):
                self.roles[name] = "value"

    def join_by_matching_column(self, known_ids: Collection[str]) -> None:
        """The site column is the one that holds the sites table's ids."""
        site, keys = self.roles.column("site"), set(map(site_key, known_ids))

        def share_listed(name: str) -> float:
            entries = as_text(self.frame[name].drop_duplicates().head(2_000))
            return float(np.mean([site_key(entry) in keys for entry in entries]))

        if site is None or site in self.fixed or share_listed(site) >= 0.5:
            return
        is_record_id = self.distinct(site) > len(self.frame) / 1.5
        others = [
            name
            for name in self.free("covariate", "ignore", "value")
            if (is_record_id and self.roles[name] != "value")
            or self.distinct(name) == self.distinct(name, site) > 1
        ]
        best = max(others, key=share_listed, default=None)
        if best is not None and share_listed(best) >= 0.5:
            self.roles.update({site: "ignore" if is_record_id else "covariate", best: "site"})

    def check_site_against_positions(self) -> None:
        """An id of a record or a sample, or the name of a region, is not a site."""
        site, coordinates = self.roles.column("site"), self.roles.columns(*COORDINATE_ROLES)
        if site is None or site in self.fixed:
            return
        ids, positions = self.distinct(site), self.distinct(*coordinates)
        names_records = (
            ids > 1.5 * positions
            and self.distinct(site, *self.times) < 1.5 * ids
            and self.distinct(*coordinates, *self.times) >= 1.5 * positions
        )
        names_regions = self.distinct(site, *coordinates) >= 1.5 * ids
        if not (names_records or names_regions):
            return
        is_one_time = self.distinct(*self.times) == 1
        # Sensors that move also have many positions for each id, but seldom return to one.
        is_revisited = is_one_time or positions <= len(self.frame) / 2
        better = self._column_that_fixes(coordinates, positions) if is_revisited else None
        if better is not None:
            self.roles.update({site: "ignore" if names_records else "covariate", better: "site"})
        elif names_records or is_one_time:
            self.roles[site] = "ignore" if names_records else "covariate"

    def _column_that_fixes(self, coordinates: list[str], positions: int) -> str | None:
        """A column with about one entry for each position; by preference one that is named so."""
        found = [
            name
            for name in self.free("covariate", "ignore", "value")
            if 0.8 * positions <= self.distinct(name) <= 2 * positions
            and self.distinct(name, *coordinates) <= 1.2 * self.distinct(name)
            and (self.has_words(name, _ID_WORDS) or not self.is_numeric(name))
        ]
        return min(found, key=lambda name: not self.has_words(name, _ID_WORDS), default=None)

    def separate_repeated_rows(self) -> None:
        """Rows with one site and time may be of different levels, or of different variables."""
        if not (self.places or self.is_wide):
            return
        levels = [n for n in self._spare_columns() if self.has_words(n, _LEVEL_WORDS)]
        if self.options.level is not None and levels and not self.roles.columns("level"):
            self.roles[min(levels, key=self.distinct)] = "level"
        keys = [*self.places, *self.times, *self.roles.columns("parameter", "level")]
        rows, cells = len(self.frame), self.distinct(*keys, by_file=True)
        if rows - cells < rows / 10:
            return

        def share_separated(name: str) -> float:
            return (self.distinct(*keys, name, by_file=True) - cells) / (rows - cells)

        found = [n for n in self._parameter_like(rows / cells) if n not in levels]
        found = [name for name in found if share_separated(name) >= 0.8]
        if rows - cells < rows / 3 or self.roles.columns("parameter"):
            found = [name for name in found if self._divides_values(name)]
        if found and not self.has_profile:
            best = min(
                found, key=lambda n: (not self.has_words(n, _PARAMETER_WORDS), self.distinct(n))
            )
            self.roles[best] = "parameter"
            self.separate_repeated_rows()
            return
        for name in levels if not self.roles.columns("level") else ():
            if self.distinct(name) <= rows / 3 and share_separated(name) >= 0.3:
                self.roles[name] = "level"
                return

    def _spare_columns(self) -> list[str]:
        """Those that can take another role and still leave a variable to analyse."""
        has_spare_values = len(self.roles.columns("value")) > 1 and not self.is_wide
        covariates = [
            name for name in self.roles.columns("covariate") if name not in self.options.columns
        ]
        return covariates[:200] + (self.free("value") if has_spare_values else [])

    def _parameter_like(self, rows_per_cell: float) -> list[str]:
        """Columns of a few labels. Numbers count only as codes that nearly every time has."""
        found = []
        codes = [name for name in self.free("ignore") if self.has_words(name, _PARAMETER_WORDS)]
        for name in (name for name in (*self._spare_columns(), *codes) if name not in self.fixed):
            if self.has_words(name, _REPLICATE_WORDS) or (
                is_metadata_column(name) and name not in codes
            ):
                continue
            if self.is_numeric(name):
                is_code = as_text(self.frame[name]).str.isdigit().all()
                is_label = (
                    is_code and bool(self.times) and self.distinct(name) <= 1.5 * rows_per_cell
                )
            else:
                is_label = self.distinct(name) <= min(_MAX_PARAMETERS, len(self.frame) / 3)
            if is_label:
                found.append(name)
        return found

    def _divides_values(self, name: str) -> bool:
        """Whether the values under a column's few labels are of clearly different sizes."""
        values = self.roles.columns("value")
        if not values or self.distinct(name) > 20:
            return False
        numbers = pd.to_numeric(
            as_text(self.frame[values[0]]).str.replace(",", "."), errors="coerce"
        )
        medians = numbers.groupby(self.frame[name].to_numpy()).median().abs()
        return bool(medians.max() > 1.25 * medians.min())

    def check_terse_time(self) -> None:
        """A "T" or "DD" in no order, which repeats within sites or not across them, is measured."""
        time = self.roles.column("time")
        if time is None or time in self.fixed or len(normalised_name(time)) > 2 or not self.places:
            return
        keys = [*self.places, *self.times, *self.roles.columns("parameter", "level")]
        rows = len(self.frame)
        is_odd = (
            self.distinct(*keys, by_file=True) < 0.95 * rows or self.distinct(time) > rows / 1.5
        )
        if is_odd and self.is_numeric(time):
            numbers = pd.to_numeric(as_text(self.frame[time]), errors="coerce")
            steps = numbers.groupby([self.frame[name] for name in self.places]).diff()
            if min((steps < 0).mean(), (steps > 0).mean()) > 0.2:
                self.roles[time] = "value"

    def ignore_bookkeeping(self) -> None:
        """Whole numbers that count the rows, or that flag another column, are not the variable."""
        for name in self.free("value") if self.places else ():
            texts = as_text(self.frame[name].head(1_000))
            if len(self.roles.columns("value")) > 1 and texts.str.fullmatch(r"\d{1,15}").all():
                steps = np.diff(texts.astype(int))
                if len(steps) >= 10 and np.all(steps > 0) and np.median(steps) == 1:
                    self.roles[name] = "covariate"
                elif is_numeric_flag(self.frame[name], self.roles):
                    self.roles[name] = "ignore"

    def check_times_repeat(self) -> None:
        """If no site has a second time, the table is a survey, and its dates are no time axis."""
        times = self.times
        if not times or not self.places or self.fixed & set(times):
            return
        sites = self.distinct(*self.places)
        is_track = sites > MAX_SINGLE_VISITS and not self.roles.columns("site")
        if is_track or sites < 3 or self.distinct(*self.places, *times) > sites:
            return
        if self.distinct(*times) > 1:
            terse = [n for n in times if len(normalised_name(n)) <= 2 and self.is_numeric(n)]
            self.roles.update({name: "value" if name in terse else "ignore" for name in times})
            if times != terse:
                self.notes.append(
                    f"Each site has only one time in {listing(times)}, so the data are read as a "
                    "survey at one time. To keep those times apart, give the column its role "
                    "(--column NAME=time)."
                )
