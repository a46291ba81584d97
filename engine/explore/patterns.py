"""Means by site, season and period, and what is left without them."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.calendars import DAY, STANDARD, parts, seconds
from engine.data.dataset import covariate_names, step_of, times_within, values_of
from engine.data.edits import site_attributes
from engine.data.periods import parse_step, period_starts
from engine.data.points import Frame
from engine.data.steps import SECONDS, format_times, is_numeric
from engine.errors import InputError, listing
from engine.numerics.arrays import Array, Floats, Integers, mean_along

Baseline = Literal["site", "season", "network"]
Cycle = Literal["month", "weekday", "hour"]
_LONGEST_STEP = {"month": 100 * DAY, "weekday": 6 * DAY, "hour": 23 * SECONDS["hour"]}


def group_means(values: Floats, group: Integers) -> Floats:
    """Each site's mean in each group of times, however few values that has."""
    return np.asarray(pd.DataFrame(values).groupby(group).mean())


def anomalies(data: xr.Dataset, baseline: Baseline = "site") -> xr.Dataset:
    """The data less a mean: each site's, each site's in that calendar month, or each time's."""
    values = values_of(data)
    if baseline == "site":
        mean = mean_along(values, 0)
    elif baseline == "network":
        mean = mean_along(values, 1)[:, None]
    elif baseline == "season":
        month = np.unique(phases(data, "month"), return_inverse=True)[1]
        mean = group_means(values, month)[month]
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
    times = times_within(data, data.attrs["time_stamp"])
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


def period_labels(data: xr.Dataset, step: str) -> tuple[list[str], Integers]:
    """A name for each period that holds a time, and the period of each time."""
    length = replace(parse_step(step), calendar=step_of(data).calendar)
    starts, group = np.unique(
        period_starts(times_within(data, data.attrs["time_stamp"]), length), return_inverse=True
    )
    letters = {"year": 4, "month": 7, "hour": 16}.get(length.unit)
    texts = [text[:letters].replace("T", " ") for text in format_times(starts, length).tolist()]
    return [f"From {text}" for text in texts] if length.count > 1 else texts, group


def completeness(data: xr.Dataset) -> Floats:
    """The share of the steps in the data's span in which each site has a value."""
    steps = np.floor(Frame.of(data).steps(data) + 0.5)
    filled = pd.DataFrame(~np.isnan(values_of(data))).groupby(steps).any()
    return np.asarray(filled.sum().to_numpy() / (np.ptp(steps) + 1))


def site_predictors(data: xr.Dataset) -> dict[str, Array]:
    """What site means can be set against: attributes, and the means of changing covariates."""
    observed, found = ~np.isnan(values_of(data)), {}
    for name in [*covariate_names(data), *site_attributes(data)]:
        entries = data[name].transpose(..., "site").values if "site" in data[name].dims else None
        if entries is not None and entries.ndim == 2 and entries.dtype != object:
            found[name] = mean_along(np.where(observed, entries, np.nan), 0)
        elif entries is not None and entries.ndim == 1:
            is_label = entries.dtype == object and not 1 < len(set(entries)) <= min(
                30, len(entries) / 2
            )
            found.update({} if is_label else {name: entries})
    return found


def smooth(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Cleveland's robust local regression (lowess) of y on x, each fit on two thirds of them."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    known = np.isfinite(x) & np.isfinite(y)
    x, y = x[known], y[known]
    if len(np.unique(x)) < 5:
        return x[:0], y[:0]
    with np.errstate(invalid="ignore", divide="ignore"):  # windows of tied x have no width
        return tuple(lowess(y, x, delta=np.ptp(x) / 100).T)


def running_mean(x: Floats, y: Floats, parts: int = 20) -> tuple[Floats, Floats]:
    """The means of x and y in overlapping stretches of x that hold equally many points."""
    known = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    if len(known) < 10:
        return x[:0], y[:0]
    groups = np.array_split(known[np.argsort(x[known], kind="stable")], min(parts, len(known) // 3))
    windows = [np.concatenate(groups[max(at - 1, 0) : at + 2]) for at in range(len(groups))]
    return np.array([x[w].mean() for w in windows]), np.array([y[w].mean() for w in windows])
