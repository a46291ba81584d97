"""What a data set holds, in a few figures."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.bounds import stated_bounds
from engine.data.dataset import ACCOUNT, covariate_names, is_survey, is_timeless, step_of, values_of
from engine.data.edits import site_attributes
from engine.data.measurement_errors import error_column, error_variances
from engine.data.points import ReferenceFrame
from engine.data.secondary.editing import secondary_summary
from engine.data.space.geometry import is_projected
from engine.data.time.steps import are_whole, format_times
from engine.numerics.arrays import Flags, Floats


def summarise(data: xr.Dataset) -> dict[str, Any]:
    """Summarise a data set in plain values that can be written as JSON.

    Sites and times count only if they hold a value.

    Parameters
    ----------
    data : xarray.Dataset
        A data set from `load` or `make_dataset`.

    Returns
    -------
    dict
        - `variable`, `units`: the name and unit of the values.
        - `n_sites`, `n_times`, `n_obs`: the numbers of sites, times and values.
        - `start`, `end`, `step`: the first and last time and the time step, as text. A survey has
          no `step`, and one without a date no `start` or `end`: these are None.
        - `regular`: whether all times fall on whole steps.
        - `share_missing`: the share of empty cells among all sites and all steps from `start` to
          `end`; None if the times are irregular.
        - `mean`, `minimum`, `maximum`: statistics of all values, in the data's unit.
        - `n_zero`, `n_negative`: the numbers of values at and below zero.
        - `n_extreme`: the number of values more than three interquartile ranges outside the
          quartiles (Tukey's far-out values).
        - `bounds`: the stated lower and upper bound, each None if it is open.
        - `errors`: the `column` that holds the values' standard errors, with its `minimum` and
          `maximum`; None if no errors are known.
        - `distances`: "projected" if they come from `x` and `y`, else "chordal".
        - `covariates`: the names of the covariates.
        - `warnings`: what was assumed, merged or left out in reading.
        - `account`: what became of the variable's cells in reading, before any edit; None for data
          from `make_dataset`. The number `read` equals the number `kept`, plus those `merged` into
          other values and those `left_out`, which are both counted by reason.

    Examples
    --------
    >>> import engine
    >>> summary = engine.summarise(engine.load("midwest-ozone"))
    >>> summary["n_sites"], summary["start"], summary["step"], round(summary["mean"], 1)
    (153, '1987-06-03', '1 day', 51.1)
    """
    values = values_of(data)
    observed = ~np.isnan(values)
    used = observed.any(axis=1)
    steps = ReferenceFrame.of(data).steps(data)[used]
    start, end = format_times(data["time"].values[used], step_of(data))[[0, -1]]
    n_sites, present = int(observed.any(axis=0).sum()), values[observed]
    regular = are_whole(steps)
    return {
        "variable": data["value"].attrs["long_name"],
        "units": data["value"].attrs["units"],
        "n_sites": n_sites,
        "n_times": len(steps),
        "n_obs": len(present),
        "start": None if is_timeless(data) else str(start),
        "end": None if is_timeless(data) else str(end),
        "step": None if is_survey(data) else str(step_of(data)),
        "regular": regular,
        "share_missing": 1 - len(present) / n_sites / float(np.ptp(steps) + 1) if regular else None,
        "mean": float(present.mean()),
        "minimum": float(present.min()),
        "maximum": float(present.max()),
        "n_zero": int((present == 0).sum()),
        "n_negative": int((present < 0).sum()),
        "n_extreme": int(_is_far_out(present).sum()),
        "bounds": [float(end) if np.isfinite(end) else None for end in stated_bounds(data)],
        "errors": _known_errors(data, observed),
        "distances": "projected" if is_projected(data) else "chordal",
        "covariates": covariate_names(data),
        "secondary": secondary_summary(data),
        "warnings": list(data.attrs.get("warnings", ())),
        "account": json.loads(data.attrs.get(ACCOUNT, "null")),
    }


def summarise_sites(data: xr.Dataset) -> pd.DataFrame:
    """Summarise the record of each site.

    Parameters
    ----------
    data : xarray.Dataset
        A data set from `load` or `make_dataset`.

    Returns
    -------
    pandas.DataFrame
        A row for each site, indexed by id. The columns are `n_obs` (the number of values), `start`
        and `end` (the first and last time with a value, as text), and `mean`, `minimum` and
        `maximum` in the data's unit. The site's covariates and coordinates follow. A survey
        without a date has no `start` or `end`.

    Examples
    --------
    >>> import engine
    >>> table = engine.summarise_sites(engine.load("midwest-ozone"))
    >>> table[["n_obs", "start", "mean"]].head(2).round(1).reset_index()
            site  n_obs       start  mean
    0  170010006     89  1987-06-03  45.5
    1  170190004     89  1987-06-03  49.6
    """
    values, texts = values_of(data), format_times(data["time"].values, step_of(data))
    observed, table = ~np.isnan(values), pd.DataFrame(values)
    statistics = pd.DataFrame(
        {
            "n_obs": observed.sum(axis=0),
            "start": texts[observed.argmax(axis=0)],
            "end": texts[-1 - observed[::-1].argmax(axis=0)],
            "mean": table.mean(),
            "minimum": table.min(),
            "maximum": table.max(),
        }
    )
    if is_timeless(data):
        statistics = statistics.drop(columns=["start", "end"])
    attributes = pd.DataFrame({name: data[name].values for name in site_attributes(data)})
    joined = statistics.join(
        attributes.rename(columns={name: f"{name} (covariate)" for name in statistics})
    )
    return joined.set_axis(pd.Index(data["site"].values, name="site"))


def extreme_values(data: xr.Dataset, count: int = 20) -> pd.DataFrame:
    """List the values that lie furthest from the median of all values.

    Parameters
    ----------
    data : xarray.Dataset
        A data set from `load` or `make_dataset`.
    count : int, default 20
        The most values to list.

    Returns
    -------
    pandas.DataFrame
        The columns `site`, `time` (as text) and `value`, with the most extreme value first.
        `Exclude` accepts a site and time in this form. A survey without a date has no `time`.

    Examples
    --------
    >>> import engine
    >>> engine.extreme_values(engine.load("midwest-ozone"), 2).round(1)
            site        time  value
    0  550590002  1987-06-18  162.6
    1  291897001  1987-07-29  158.3
    """
    values = values_of(data)
    cells = np.flatnonzero(~np.isnan(values))
    present = values.ravel()[cells]
    distance = np.abs(present - np.median(present))
    furthest = np.sort(np.argpartition(-distance, min(count, len(cells) - 1))[:count])
    row, site = np.divmod(
        cells[furthest[np.argsort(-distance[furthest], kind="stable")]], values.shape[1]
    )
    times = format_times(data["time"].values, step_of(data))
    table = pd.DataFrame(
        {"site": data["site"].values[site], "time": times[row], "value": values[row, site]}
    )
    return table.drop(columns="time") if is_timeless(data) else table


def _known_errors(data: xr.Dataset, observed: Flags) -> dict[str, Any] | None:
    if (name := error_column(data)) is None:
        return None
    errors = np.sqrt(error_variances(data)[observed])
    least, most = (float(end.reduce(errors)) for end in (np.fmin, np.fmax))
    return None if np.isnan(least) else {"column": name, "minimum": least, "maximum": most}


def _is_far_out(values: Floats) -> Flags:
    """Tukey's far-out values: more than three interquartile ranges outside the quartiles."""
    lower, upper = np.quantile(values, [0.25, 0.75])
    margin = 3 * (upper - lower)
    return np.asarray((values < lower - margin) | (values > upper + margin))
