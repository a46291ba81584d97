"""Changes to a data set, as records: each makes a new data set and leaves the old one whole."""

import re

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from engine.data.checks import check_usable
from engine.data.dataset import HELD_OUT, step_of, values_of, with_values
from engine.data.periods import (
    USUAL_COMPLETENESS,
    Statistic,
    parse_step,
    period_starts,
    summarise_periods,
)
from engine.data.records import without_record
from engine.data.steps import Step, format_times, is_numeric
from engine.errors import InputError, counted, listing
from engine.numerics.arrays import Array, Flags
from engine.settings import Settings

_ISO = re.compile(r"\d{4}(-(0[1-9]|1[0-2])(-(0[1-9]|[12]\d|3[01])(T\d\d(:\d\d(:\d\d)?)?)?)?)?")


class Edit(Settings):
    """One change."""

    def apply(self, data: xr.Dataset) -> xr.Dataset:
        """The changed data, without the sites and times that are left with no value."""
        changed = self._change(data)
        observed = ~np.isnan(values_of(changed))
        check_usable(changed := changed.isel(time=observed.any(axis=1), site=observed.any(axis=0)))
        return changed

    def _change(self, data: xr.Dataset) -> xr.Dataset:
        raise NotImplementedError


class Subset(Edit):
    """Keep a period, some sites, or the sites whose `attribute` is in a range or among `levels`.

    Ends are included, so ``end="2005-02"`` keeps all of February.
    """

    start: str | float | None = None
    end: str | float | None = None
    sites: tuple[str, ...] | None = None
    attribute: str | None = None
    low: float | None = None
    high: float | None = None
    levels: tuple[str, ...] | None = None

    def __str__(self) -> str:
        parts = [
            _range_text(self.start, self.end),
            counted(len(self.sites), "site") if self.sites is not None else "",
            (
                f"{self.attribute} {_range_text(self.low, self.high)}"
                if self.attribute is not None
                else ""
            )
            + (listing(self.levels, 4) if self.levels else ""),
        ]
        return "Keep " + (", ".join(part for part in parts if part) or "everything")

    def _change(self, data: xr.Dataset) -> xr.Dataset:
        keep = self._by_attribute(data)
        if self.sites is not None:
            keep &= np.isin(np.arange(len(keep)), _site_indices(data, self.sites))
        return data.isel(time=_in_period(data, self.start, self.end), site=keep)

    def _by_attribute(self, data: xr.Dataset) -> Flags:
        keep = np.ones(data.sizes["site"], bool)
        if self.attribute is None:
            if (self.low, self.high, self.levels) != (None, None, None):
                raise InputError("Name the attribute that low, high or levels apply to.")
            return keep
        if self.attribute not in (names := site_attributes(data)):
            raise InputError(
                f"The sites have no {listing([self.attribute])}, only {listing(names)}."
            )
        entries = data[self.attribute].values
        is_text = entries.dtype == object
        if (self.low, self.high) != (None, None) if is_text else self.levels is not None:
            remedy = "holds text, so give levels" if is_text else "holds numbers, so give a range"
            raise InputError(f"{listing([self.attribute])} {remedy}.")
        if self.levels is not None:
            keep &= np.isin(entries, self.levels)
        if self.low is not None:
            keep &= entries >= self.low
        return keep if self.high is None else keep & (entries <= self.high)


class Exclude(Edit):
    """Leave out whole `sites`, and single `values` given as (site, time)."""

    sites: tuple[str, ...] = ()
    values: tuple[tuple[str, str | float], ...] = ()

    def __str__(self) -> str:
        single = "the value of '{}' at {}".format(*self.values[0]) if self.values else ""
        parts = [
            f"site {listing(self.sites, 3)}" if self.sites else "",
            counted(len(self.values), "value") if self.values[1:] else single,
        ]
        return "Exclude " + (" and ".join(part for part in parts if part) or "nothing")

    def _change(self, data: xr.Dataset) -> xr.Dataset:
        values = values_of(data).copy()
        for site, time in self.values:
            cells = _in_period(data, time, time), _site_indices(data, (site,))[0]
            if np.isfinite(values[cells]).sum() != 1:
                raise InputError(f"Site {listing([site])} has no single value at {time}.")
            values[cells] = np.nan
        values[:, _site_indices(data, self.sites)] = np.nan
        return with_values(data, values)


class Aggregate(Edit):
    """One value for each site and period, such as ``"month"`` or ``"2 weeks"``.

    A period needs the share `completeness` of the values that its site usually has in that time.
    Numeric covariates are averaged over the same periods.
    """

    step: str
    statistic: Statistic = "mean"
    completeness: float = Field(default=USUAL_COMPLETENESS, ge=0, le=1)

    def __str__(self) -> str:
        least = f"at least {self.completeness:.0%} complete"
        return f"{self.statistic.capitalize()} over {parse_step(self.step)}, {least}"

    def _change(self, data: xr.Dataset) -> xr.Dataset:
        wanted, values, times = parse_step(self.step), values_of(data), data["time"].values
        step = Step(wanted.count, wanted.unit, step_of(data).calendar)
        at_end = data.attrs.get("time_stamp") == "end"
        period = period_starts(times - np.timedelta64(1, "s") if at_end else times, step)
        if len(np.unique(period)) == len(times) and step.length < step_of(data).length:
            raise InputError(f"The step must be at least the data's own, {step_of(data)}.")
        row, site = np.nonzero(~np.isnan(values))
        column, starts, result, note = summarise_periods(
            site, times[row], values[row, site], step, self.statistic, self.completeness, at_end
        )
        axis, row = np.unique(starts, return_inverse=True)
        table = np.full((len(axis), values.shape[1]), np.nan)
        table[row, column] = result
        changing = [name for name in data.data_vars if "time" in data[name].dims]
        covariates = {
            name: _by_period(data[name], period, axis) for name in changing if name != "value"
        }
        return (
            data.drop_vars([*changing, "time", HELD_OUT], errors="ignore")
            .assign_coords(time=axis)
            .assign(value=(("time", "site"), table, data["value"].attrs))
            .assign(covariates)
            .assign_attrs(
                step_count=step.count,
                step_unit=step.unit,
                time_stamp="start",
                warnings=[*data.attrs["warnings"], note],
            )
        )


def site_attributes(data: xr.Dataset) -> list[str]:
    """The covariates and coordinates that describe sites."""
    names = [*data.data_vars, *data.coords]
    return [str(name) for name in names if data[name].dims == ("site",) and name != "site"]


def _by_period(array: xr.DataArray, period: Array, axis: Array) -> xr.Variable:
    """The mean of numbers; for text, the entry that a whole period shares."""
    array = array.transpose("time", ...)
    groups = pd.DataFrame(array.values).groupby(period)
    is_text = array.dtype == object
    table = groups.first().where(groups.nunique() == 1, "") if is_text else groups.mean()
    entries = table.loc[axis].to_numpy(array.dtype).reshape(len(axis), *array.shape[1:])
    return xr.Variable(array.dims, entries, without_record(array.attrs))


def _site_indices(data: xr.Dataset, ids: tuple[str, ...]) -> Array:
    index = pd.Index(data["site"].values).get_indexer(list(ids))
    if np.any(index < 0):
        raise InputError(f"There is no site {listing(np.array(ids)[index < 0])}.")
    return np.asarray(index)


def _in_period(data: xr.Dataset, start: str | float | None, end: str | float | None) -> Flags:
    times = data["time"].values
    keep = np.ones(len(times), bool)
    for limit, within in ((start, np.greater_equal), (end, np.less_equal)):
        if limit is None:
            continue
        if is_numeric(times):
            keep &= within(format_times(times, step_of(data)).astype(float), _number(limit))
        else:  # ISO texts sort as their times do, in any calendar
            text = _iso(limit)
            texts = format_times(times, Step(1, "second", step_of(data).calendar))
            keep &= within(texts.astype(f"U{len(text)}"), text)
    return keep


def _number(limit: str | float) -> float:
    try:
        return float(limit)
    except ValueError:
        raise InputError(f"The times are plain numbers, and {listing([limit])} is not.") from None


def _iso(limit: str | float) -> str:
    text = limit.strip().replace(" ", "T") if isinstance(limit, str) else f"{limit:g}"
    if not _ISO.fullmatch(text):
        raise InputError(f"{listing([limit])} is not a time such as 2005, 2005-02 or 2005-02-28.")
    return text


def _range_text(low: str | float | None, high: str | float | None) -> str:
    ends = (("from", low), ("to" if low is not None else "up to", high))
    return " ".join(
        f"{word} {end if isinstance(end, str) else f'{end:g}'}"
        for word, end in ends
        if end is not None
    )
