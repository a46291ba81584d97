"""Edits of a data set. Each is an immutable record that makes a new data set from an old one."""

import re

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from engine.data.angles import lowest_degree_of
from engine.data.bounds import LOWER_BOUND, UPPER_BOUND, stated_bounds
from engine.data.dataset import HELD_OUT, check_usable, step_of, values_of, with_values
from engine.data.measurement_errors import (
    combined_errors,
    combined_errors_note,
    error_column,
    error_variances,
    with_errors,
)
from engine.data.records import without_record
from engine.data.secondary.editing import averaged_over, edit_further_values, secondary_sites
from engine.data.secondary.storage import without_further_values
from engine.data.time.periods import (
    USUAL_COMPLETENESS,
    Statistic,
    parse_step,
    period_starts,
    summarise_periods,
)
from engine.data.time.steps import Step, format_times, is_numeric
from engine.data.units import format_number
from engine.data.wild_values import with_wild_values_warning
from engine.errors import InputError, counted, listing
from engine.numerics.arrays import Array, Flags
from engine.settings import Settings

_ISO_TIME = re.compile(r"\d{4}(-(0[1-9]|1[0-2])(-(0[1-9]|[12]\d|3[01])(T\d\d(:\d\d(:\d\d)?)?)?)?)?")


class Edit(Settings):
    """A change to a data set: the base class of `Subset`, `Exclude` and `Aggregate`.

    An edit is an immutable record of settings, so a study can store it and apply it again.
    """

    def apply(self, data: xr.Dataset) -> xr.Dataset:
        """Apply the edit to a data set, which is left unchanged.

        Parameters
        ----------
        data : xarray.Dataset
            A data set from `load` or `make_dataset`.

        Returns
        -------
        xarray.Dataset
            The edited data, without the sites and times that are left with no value.

        Raises
        ------
        InputError
            If the edit does not fit these data, or leaves under two sites or only one distinct
            value.
        """
        changed = self._change(data)
        observed = ~np.isnan(values_of(changed))
        changed = changed.isel(time=observed.any(axis=1), site=observed.any(axis=0))
        check_usable(changed)
        return with_wild_values_warning(changed)

    def _change(self, data: xr.Dataset) -> xr.Dataset:
        raise NotImplementedError


class Subset(Edit):
    """An edit that keeps a period, some sites, or the sites with a certain attribute.

    A value is kept if it meets all the conditions that are given. Call `apply` to get the data.

    Parameters
    ----------
    start, end : str or float, optional
        The first and last time to keep. For dates, give ISO 8601 text of any precision, such as
        "2005", "2005-02" or "2005-02-28T12". Both ends are included, so `end="2005-02"` keeps all
        of February. For times that are plain numbers, give numbers.
    sites : tuple of str, optional
        The ids of the sites to keep.
    attribute : str, optional
        The site covariate or coordinate that `low`, `high` or `levels` apply to.
    low, high : float, optional
        The range of a numeric `attribute` to keep, in its own unit. Both ends are included.
    levels : tuple of str, optional
        The entries of a text `attribute` to keep.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone")
    >>> edit = engine.Subset(start="1987-07", end="1987-07", attribute="lat", low=42)
    >>> print(edit)
    Keep from 1987-07 to 1987-07, lat from 42
    >>> dict(edit.apply(data).sizes)
    {'time': 31, 'site': 51}
    """

    start: str | float | None = None
    end: str | float | None = None
    sites: tuple[str, ...] | None = None
    attribute: str | None = None
    low: float | None = None
    high: float | None = None
    levels: tuple[str, ...] | None = None

    def __str__(self) -> str:
        condition = ""
        if self.attribute is not None:
            condition = f"{self.attribute} {_range_text(self.low, self.high)}"
        if self.levels:
            condition += listing(self.levels, 4)
        parts = [
            _range_text(self.start, self.end),
            counted(len(self.sites), "site") if self.sites is not None else "",
            condition,
        ]
        return "Keep " + (", ".join(part for part in parts if part) or "everything")

    def _change(self, data: xr.Dataset) -> xr.Dataset:
        keep = self._by_attribute(data)
        if self.sites is not None:
            keep &= np.isin(np.arange(len(keep)), _site_indices(data, self.sites))
        subset = data.isel(time=_in_period(data, self.start, self.end), site=keep)
        return edit_further_values(
            data, subset, lambda v: v.take(_in_period(data, self.start, self.end, v.times))
        )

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
        if is_text and (self.low, self.high) != (None, None):
            raise InputError(f"{listing([self.attribute])} holds text, so give levels.")
        if not is_text and self.levels is not None:
            raise InputError(f"{listing([self.attribute])} holds numbers, so give a range.")
        if self.levels is not None:
            keep &= np.isin(entries, self.levels)
        if self.low is not None:
            keep &= entries >= self.low
        return keep if self.high is None else keep & (entries <= self.high)


class Exclude(Edit):
    """An edit that leaves out whole sites or single values. Call `apply` to get the data.

    Parameters
    ----------
    sites : tuple of str, default ()
        The ids of the sites to leave out.
    values : tuple of (str, str or float), default ()
        Single values to leave out, each as (site id, time). The time is ISO 8601 text, or a number
        if the data's times are numbers. It must match exactly one value at that site.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone")
    >>> edit = engine.Exclude(values=[("170010006", "1987-06-03")])
    >>> int(data["value"].count()), int(edit.apply(data)["value"].count())
    (13122, 13121)
    """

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
        others = set(self.sites) & set(secondary_sites(data))
        values[:, _site_indices(data, tuple(s for s in self.sites if s not in others))] = np.nan
        return edit_further_values(
            data, with_values(data, values), lambda v: v.without_sites(v.sites.index.isin(others))
        )


class Aggregate(Edit):
    """An edit that summarises each site's values over longer periods.

    Periods follow the clock and the calendar, weeks start on Monday, and each period is dated by
    its start. Numeric covariates are averaged over the same periods, and a text covariate keeps its
    entry where a whole period shares it. Known errors are combined as if independent. A sum keeps
    only a lower bound of at least 0, or an upper bound of at most 0. Call `apply` to get the data.

    Parameters
    ----------
    step : str
        The length of a period, such as "6 hours", "2 weeks", "month" or "year". For times that are
        plain numbers it is a number too, such as "7". It cannot be shorter than the data's step.
    statistic : {"mean", "median", "min", "max", "sum"}, default "mean"
        How to summarise a period. A sum is of the values that exist.
    completeness : float, default 0.75
        The share, from 0 to 1, of the expected number of values that a period must hold. That
        number follows from each site's own median spacing, so a monitor that runs one day in six
        still gets monthly means.

    Examples
    --------
    >>> import engine
    >>> monthly = engine.Aggregate(step="month").apply(engine.load("midwest-ozone"))
    >>> monthly["value"].mean("site").values.round(1)
    array([56.6, 51.4, 45.6])
    """

    step: str
    statistic: Statistic = "mean"
    completeness: float = Field(default=USUAL_COMPLETENESS, ge=0, le=1)

    def __str__(self) -> str:
        requirement = f"at least {self.completeness:.0%} complete"
        return f"{self.statistic.capitalize()} over {parse_step(self.step)}, {requirement}"

    def _change(self, data: xr.Dataset) -> xr.Dataset:
        requested, values, times = parse_step(self.step), values_of(data), data["time"].values
        step = Step(requested.count, requested.unit, step_of(data).calendar)
        stamped_at_end = data.attrs.get("time_stamp") == "end"
        period = period_starts(times - np.timedelta64(1, "s") if stamped_at_end else times, step)
        if len(np.unique(period)) == len(times) and step.length < step_of(data).length:
            raise InputError(f"The step must be at least the data's own, {step_of(data)}.")
        row, site = np.nonzero(~np.isnan(values))
        column, starts, result, _, note = summarise_periods(
            site,
            times[row],
            values[row, site],
            step,
            self.statistic,
            self.completeness,
            stamped_at_end,
            lowest_degree_of(data),
        )
        new_times, row = np.unique(starts, return_inverse=True)
        table = np.full((len(new_times), values.shape[1]), np.nan)
        table[row, column] = result
        time_varying = [name for name in data.data_vars if "time" in data[name].dims]
        covariates = {
            name: _aggregate_covariate(data[name], period, new_times)
            for name in time_varying
            if name not in ("value", error_column(data))
        }
        changed = (
            data.drop_vars([*time_varying, "time", HELD_OUT], errors="ignore")
            .assign_coords(time=new_times)
            .assign(value=(("time", "site"), table, data["value"].attrs))
            .assign(covariates)
            .assign_attrs(
                step_count=step.count,
                step_unit=step.unit,
                time_stamp="start",
                warnings=[*data.attrs["warnings"], note],
            )
        )
        changed = averaged_over(step, data, changed)
        if (name := error_column(data)) is not None:
            cells = np.nonzero(~np.isnan(values))
            errors = np.sqrt(error_variances(data)[cells])
            combined = combined_errors(errors, [cells[1], period[cells[0]]], self.statistic)
            kept = pd.MultiIndex.from_arrays([column, starts])
            table = np.full(table.shape, np.nan)
            table[row, column] = combined.reindex(kept)
            changed = _noting(with_errors(changed, name, table), combined_errors_note(name))
        return _with_bounds_of_sums(changed) if self.statistic == "sum" else changed


def site_attributes(data: xr.Dataset) -> list[str]:
    """The covariates and coordinates that describe sites."""
    names = [*data.data_vars, *data.coords]
    return [str(name) for name in names if data[name].dims == ("site",) and name != "site"]


def _with_bounds_of_sums(data: xr.Dataset) -> xr.Dataset:
    """The data without the stated bounds that a sum of values can pass."""
    lower, upper = stated_bounds(data)
    for name, is_passed in ((LOWER_BOUND, lower < 0), (UPPER_BOUND, upper > 0)):
        if is_passed and name in data.attrs:
            bound = f"{name.replace('_', ' ')}, {format_number(data.attrs[name], 6)}"
            data = _noting(data, f"The stated {bound}, does not hold for sums, and was dropped.")
            del data.attrs[name]
    return data


def _noting(data: xr.Dataset, note: str) -> xr.Dataset:
    return data.assign_attrs(warnings=list(dict.fromkeys([*data.attrs["warnings"], note])))


def _aggregate_covariate(array: xr.DataArray, period: Array, new_times: Array) -> xr.Variable:
    """A covariate by period: the mean of numbers, or the text that a whole period shares."""
    array = array.transpose("time", ...)
    groups = pd.DataFrame(array.values).groupby(period)
    is_text = array.dtype == object
    table = groups.first().where(groups.nunique() == 1, "") if is_text else groups.mean()
    entries = table.loc[new_times].to_numpy(array.dtype).reshape(len(new_times), *array.shape[1:])
    return xr.Variable(array.dims, entries, without_further_values(without_record(array.attrs)))


def _site_indices(data: xr.Dataset, ids: tuple[str, ...]) -> Array:
    index = pd.Index(data["site"].values).get_indexer(pd.Index(list(ids)))
    if np.any(index < 0):
        raise InputError(f"There is no site {listing(np.array(ids)[index < 0])}.")
    return np.asarray(index)


def _in_period(
    data: xr.Dataset, start: str | float | None, end: str | float | None, times: Array | None = None
) -> Flags:
    """Flags for the data's times, or for other `times` in their calendar."""
    times, index = np.unique(data["time"].values if times is None else times, return_inverse=True)
    keep = np.ones(len(times), bool)
    for limit, within in ((start, np.greater_equal), (end, np.less_equal)):
        if limit is None:
            continue
        if is_numeric(times):
            keep &= within(format_times(times, step_of(data)).astype(float), _numeric_limit(limit))
        else:  # ISO texts sort as their times do, in any calendar
            text = _iso_limit(limit)
            texts = format_times(times, Step(1, "second", step_of(data).calendar))
            keep &= within(texts.astype(f"U{len(text)}"), text)
    return keep[index]


def _numeric_limit(limit: str | float) -> float:
    try:
        return float(limit)
    except ValueError:
        raise InputError(f"The times are plain numbers, and {listing([limit])} is not.") from None


def _iso_limit(limit: str | float) -> str:
    text = limit.strip().replace(" ", "T") if isinstance(limit, str) else f"{limit:g}"
    if not _ISO_TIME.fullmatch(text):
        raise InputError(f"{listing([limit])} is not a time such as 2005, 2005-02 or 2005-02-28.")
    return text


def _range_text(low: str | float | None, high: str | float | None) -> str:
    ends = (("from", low), ("to" if low is not None else "up to", high))
    return " ".join(
        f"{word} {end if isinstance(end, str) else f'{end:g}'}"
        for word, end in ends
        if end is not None
    )
