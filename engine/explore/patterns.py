"""Means by site, season and period, and what is left without them."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr

from engine.arrays import Array, Floats, Integers
from engine.data.calendars import DAY, STANDARD, parts, seconds
from engine.data.dataset import step_of, values_of
from engine.data.periods import parse_step, period_starts
from engine.data.steps import SECONDS, is_numeric
from engine.errors import InputError, listing

Baseline = Literal["site", "season", "network"]
Cycle = Literal["month", "weekday", "hour"]
_LONGEST_STEP = {"month": 100 * DAY, "weekday": 6 * DAY, "hour": 23 * SECONDS["hour"]}


def mean_along(values: Floats, axis: int) -> Floats:
    """The mean of the values that exist, NaN where none does."""
    count = np.isfinite(values).sum(axis=axis)
    return np.asarray(np.nansum(values, axis=axis) / np.where(count, count, np.nan))


def anomalies(data: xr.Dataset, baseline: Baseline = "site") -> xr.Dataset:
    """The data less a mean: each site's, each site's in that calendar month, or each time's."""
    values = values_of(data)
    if baseline == "site":
        mean = mean_along(values, 0)
    elif baseline == "network":
        mean = mean_along(values, 1)[:, None]
    elif baseline == "season":
        mean = pd.DataFrame(values).groupby(phases(data, "month")).transform("mean").to_numpy()
    else:
        raise InputError(f"The baseline must be one of {listing(get_args(Baseline))}.")
    attrs = data["value"].attrs
    named = {**attrs, "long_name": f"{attrs['long_name']} anomaly"}
    return data.assign(value=(("time", "site"), values - mean, named))


def cycles_of(data: xr.Dataset) -> list[Cycle]:
    """The cycles that the data's times resolve."""
    step = step_of(data)
    if is_numeric(data["time"].values):
        return []
    found = [by for by in get_args(Cycle) if step.length <= _LONGEST_STEP[by]]
    return [by for by in found if by != "weekday" or step.calendar == STANDARD]


def phases(data: xr.Dataset, by: Cycle) -> Integers:
    """Each time's month (1 to 12), weekday (1 is Monday) or hour (0 to 23)."""
    if by not in cycles_of(data):
        raise InputError(f"Times in steps of {step_of(data)} show no cycle by {listing([by])}.")
    times = _within_periods(data)
    if by == "month":
        return parts(times, step_of(data).calendar)[1]
    return (seconds(times) // DAY + 3) % 7 + 1 if by == "weekday" else seconds(times) % DAY // 3_600


def cycle(data: xr.Dataset, by: Cycle = "month") -> pd.DataFrame:
    """The count, mean and quartiles of all values in each month, weekday or hour."""
    values, phase = values_of(data), phases(data, by)
    rows = {}
    for key in np.unique(phase):
        some = values[phase == key]
        if len(some := some[~np.isnan(some)]):
            rows[key] = [len(some), some.mean(), *np.quantile(some, [0.25, 0.5, 0.75])]
    columns = ["n", "mean", "lower_quartile", "median", "upper_quartile"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis(by)


def period_means(data: xr.Dataset, step: str) -> tuple[Array, Floats]:
    """The starts of the periods with any time, and each site's mean in them, however incomplete."""
    length = replace(parse_step(step), calendar=step_of(data).calendar)
    starts, row = np.unique(period_starts(_within_periods(data), length), return_inverse=True)
    return starts, pd.DataFrame(values_of(data)).groupby(row).mean().to_numpy()


def smooth(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Cleveland's robust local regression (lowess) of y on x, each fit on two thirds of them."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    known = np.isfinite(x) & np.isfinite(y)
    x, y = x[known], y[known]
    if len(np.unique(x)) < 5:
        return x[:0], y[:0]
    with np.errstate(invalid="ignore", divide="ignore"):  # windows of tied x have no width
        return tuple(lowess(y, x, delta=np.ptp(x) / 100).T)


def _within_periods(data: xr.Dataset) -> Array:
    times: Array = data["time"].values
    return times - np.timedelta64(1, "s") if data.attrs["time_stamp"] == "end" else times
