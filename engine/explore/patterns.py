"""Means by site, season and period, anomalies from them, and smoothers for scatter plots."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import covariate_names, is_survey, step_of, times_within, values_of
from engine.data.edits import site_attributes
from engine.data.points import ReferenceFrame
from engine.data.time.calendars import DAY, STANDARD, parts, seconds
from engine.data.time.periods import parse_step, period_starts
from engine.data.time.steps import SECONDS, format_times, is_numeric
from engine.errors import InputError, listing
from engine.numerics.arrays import Array, Floats, Integers, mean_along

Baseline = Literal["site", "season", "network"]
"""The mean that `anomalies` subtracts: each site's ("site"), each site's in the same calendar month
("season"), or that of all sites at the same time ("network")."""

Cycle = Literal["month", "weekday", "hour"]
"""What `cycle` groups by: the month of the year, the day of the week or the hour of the day."""

# The longest time step, in seconds, that resolves each cycle.
_MAX_STEP_SECONDS = {"month": 100 * DAY, "weekday": 6 * DAY, "hour": 23 * SECONDS["hour"]}


def group_means(values: Floats, group: Integers) -> Floats:
    """Each site's mean in each group of times, however few values that has."""
    return np.asarray(pd.DataFrame(values).groupby(group).mean())


def anomalies(data: xr.Dataset, baseline: Baseline = "site") -> xr.Dataset:
    """Subtract a baseline mean from the data.

    Parameters
    ----------
    data : xarray.Dataset
        A data set from `load` or `make_dataset`.
    baseline : {"site", "season", "network"}, default "site"
        The mean to subtract: each site's over all times, each site's in the same calendar month of
        all years, or that of all sites at the same time.

    Returns
    -------
    xarray.Dataset
        The data set with the anomalies as its `value`, in the same unit.

    Raises
    ------
    InputError
        For "season", if the times are plain numbers or the step is longer than 100 days.

    Examples
    --------
    >>> import engine
    >>> result = engine.anomalies(engine.load("midwest-ozone"), "network")
    >>> result["value"].attrs["long_name"], result["value"].values[0, :3].round(1)
    ('ozone anomaly', array([-8.8,  2.6, -9.6]))
    """
    values = values_of(data)
    if is_survey(data) and baseline in ("site", "season"):
        raise InputError("In a survey each site's mean is its value. Use the baseline 'network'.")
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
    if is_numeric(data["time"].values) or is_survey(data):
        return []
    found = [by for by in get_args(Cycle) if step.length <= _MAX_STEP_SECONDS[by]]
    return [by for by in found if by != "weekday" or step.calendar == STANDARD]


def phases(data: xr.Dataset, by: Cycle) -> Integers:
    """Each time's month (1 to 12), weekday (1 is Monday) or hour (0 to 23)."""
    if is_survey(data):
        raise InputError("A single survey shows no cycle.")
    if by not in cycles_of(data):
        raise InputError(f"Times in steps of {step_of(data)} show no cycle by {listing([by])}.")
    times = times_within(data, data.attrs["time_stamp"])
    if by == "month":
        return parts(times, step_of(data).calendar)[1]
    return (seconds(times) // DAY + 3) % 7 + 1 if by == "weekday" else seconds(times) % DAY // 3_600


def cycle(data: xr.Dataset, by: Cycle = "month") -> pd.DataFrame:
    """Summarise the annual, weekly or daily cycle of all sites together.

    Parameters
    ----------
    data : xarray.Dataset
        A data set whose times are dates.
    by : {"month", "weekday", "hour"}, default "month"
        What to group the values by.

    Returns
    -------
    pandas.DataFrame
        A row for each month (1 to 12), weekday (1 is Monday) or hour (0 to 23) that has values. The
        columns are their number `n`, and their `mean`, `lower_quartile`, `median` and
        `upper_quartile` in the data's unit.

    Raises
    ------
    InputError
        If the times do not resolve the cycle, as daily data do not resolve hours.

    Examples
    --------
    >>> import engine
    >>> table = engine.cycle(engine.load("midwest-ozone"), "month")
    >>> table[["n", "mean", "median"]].round(1).reset_index()
       month     n  mean  median
    0      6  4135  56.7    54.9
    1      7  4541  51.4    50.0
    2      8  4446  45.5    44.1
    """
    values, phase = values_of(data), phases(data, by)
    rows = {}
    for key in np.unique(phase):
        group = values[phase == key]
        if len(group := group[~np.isnan(group)]):
            rows[key] = [len(group), group.mean(), *np.quantile(group, [0.25, 0.5, 0.75])]
    columns = ["n", "mean", "lower_quartile", "median", "upper_quartile"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis(by)


def period_labels(data: xr.Dataset, step: str) -> tuple[list[str], Integers]:
    """A name for each period that holds a time, and the period of each time."""
    length = replace(parse_step(step), calendar=step_of(data).calendar)
    starts, group = np.unique(
        period_starts(times_within(data, data.attrs["time_stamp"]), length), return_inverse=True
    )
    n_characters = {"year": 4, "month": 7, "hour": 16}.get(length.unit)
    texts = [
        text[:n_characters].replace("T", " ") for text in format_times(starts, length).tolist()
    ]
    return [f"From {text}" for text in texts] if length.count > 1 else texts, group


def completeness(data: xr.Dataset) -> Floats:
    """The share of the steps in the data's span in which each site has a value."""
    steps = np.floor(ReferenceFrame.of(data).steps(data) + 0.5)
    filled = pd.DataFrame(~np.isnan(values_of(data))).groupby(steps).any()
    return np.asarray(filled.sum().to_numpy() / (np.ptp(steps) + 1))


def site_predictors(data: xr.Dataset) -> dict[str, Array]:
    """The variables to plot site means against, each with an entry for each site.

    They are the site attributes, and the site means of covariates on (time, site). Text counts only
    if it sorts the sites into 2 to 30 groups, with at least two sites to a group on average.
    """
    observed, found = ~np.isnan(values_of(data)), {}
    for name in [*covariate_names(data), *site_attributes(data)]:
        if "site" not in data[name].dims:
            continue
        entries = data[name].transpose(..., "site").values
        is_numeric_covariate = entries.dtype != object
        if entries.ndim == 2 and is_numeric_covariate:
            found[name] = mean_along(np.where(observed, entries, np.nan), 0)
        elif entries.ndim == 1 and (
            is_numeric_covariate or 1 < len(set(entries)) <= min(30, len(entries) / 2)
        ):
            found[name] = entries
    return found


def lowess(x: Floats, y: Floats) -> tuple[Floats, Floats]:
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
    windows = [
        np.concatenate(groups[max(centre - 1, 0) : centre + 2]) for centre in range(len(groups))
    ]
    return np.array([x[w].mean() for w in windows]), np.array([y[w].mean() for w in windows])
