"""Targets at times between the data's time steps, and whether a fit can predict there."""

import numpy as np
import xarray as xr

from engine.data.dataset import is_survey, step_of
from engine.data.time.calendars import from_months, from_seconds, months, seconds
from engine.data.time.steps import MONTHS, Step, is_numeric
from engine.errors import InputError
from engine.mapping.times import MAX_TIMES
from engine.models.contract import Fit
from engine.numerics.arrays import Array

_TRIAL_PLACES, _TRIAL_TIMES = 5, 7


def between_steps(data: xr.Dataset, targets: xr.Dataset, parts: int) -> xr.Dataset:
    """Divide each interval between the targets' times into equal parts.

    Parameters
    ----------
    data : xarray.Dataset
        The data that the model was fitted to.
    targets : xarray.Dataset
        Places and times from `make_grid` or `make_targets`, with any covariates.
    parts : int
        The number of parts: 4 turns days into steps of six hours.

    Returns
    -------
    xarray.Dataset
        The same places at the old times and the new ones. A covariate that changes over time is
        interpolated linearly, and a category holds until the next of the old times.

    Raises
    ------
    InputError
        If there is only one time, or the times cannot be divided so finely.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(time=slice(3))
    >>> between_steps(data, engine.make_grid(data, 200), 4).sizes["time"]
    9
    """
    if parts < 1 or parts != int(parts):
        raise InputError(f"The times per step must be a whole number from 1, not {parts}.")
    if parts == 1:
        return targets
    targets, count = targets.sortby("time"), targets.sizes["time"]
    if is_survey(data) or count < 2:
        raise InputError("Prediction between time steps needs a period of at least two times.")
    if targets.attrs.get("period_steps", count) > count:
        raise InputError(
            "This long period is mapped from a sample of its times. To predict between time "
            "steps, choose a shorter one."
        )
    if (size := (count - 1) * parts + 1) > MAX_TIMES:
        raise InputError(f"That makes {size:,} times; the limit is {MAX_TIMES:,}.")
    before, part = np.divmod(np.arange(size), parts)
    share = xr.DataArray(part / parts, dims="time")
    times = _divided(targets["time"].values, step_of(data), before, part, parts)
    first, second = (
        targets.isel(time=rows).assign_coords(time=times) for rows in (before, before + (part > 0))
    )
    interpolated = {
        name: array + (second[name] - array) * share
        for name, array in first.data_vars.items()
        if "time" in array.dims and array.dtype.kind == "f"
    }
    note = (
        f"A prediction between time steps is of a value like the data's own, which come every "
        f"{step_of(data).singular}. Nothing was measured at such times, so no validation tests it."
    )
    warnings = [*targets.attrs.get("warnings", ()), note]
    return first.assign(interpolated).assign_attrs(period_steps=size, warnings=warnings)


def _divided(times: Array, step: Step, before: Array, part: Array, parts: int) -> Array:
    """The times that lie `part` / `parts` of the way from `times[before]` to the next."""
    is_monthly = step.unit in MONTHS
    count = (
        times if is_numeric(times) else (months if is_monthly else seconds)(times, step.calendar)
    )
    gaps = np.append(np.diff(count), 0)[before]
    if is_numeric(times):
        return np.asarray(count[before] + gaps * part / parts)
    if np.any(gaps % parts if is_monthly else (gaps > 0) & (gaps < parts)):
        raise InputError(
            f"These times are counted in whole {'months' if is_monthly else 'seconds'}, so a step "
            f"of {step} cannot be divided into {parts} parts."
        )
    divided = (from_months if is_monthly else from_seconds)(
        count[before] + gaps * part // parts, step.calendar
    )
    return np.where(part == 0, times[before], divided).astype(times.dtype)


def check_predicts_between(fit: Fit, name: str, targets: xr.Dataset, parts: int) -> None:
    """Refuse a fit that knows nothing of the new times in `targets`, which is found by trying.

    Such a fit has no prediction there, or falls back on one value for all of them while its
    predictions at the steps vary.
    """

    def spread(count: int, most: int) -> Array:
        return np.unique(np.linspace(0, count - 1, most).astype(int))

    if parts == 1:
        return
    starts = parts * spread(targets.sizes["time"] // parts, _TRIAL_TIMES)
    trial = targets.isel(site=spread(targets.sizes["site"], _TRIAL_PLACES))
    at_steps, between = (
        fit.predict(trial.isel(time=rows)).mean.transpose("time", "site").values
        for rows in (starts, starts + parts // 2)
    )
    is_missing = np.isnan(between).all() and not np.isnan(at_steps).all()
    is_constant = np.all(between == between[0]) and np.ptp(at_steps, axis=0).max() > 0
    if is_missing or is_constant:
        raise InputError(
            f"{name} predicts only at the data's own time steps. Between them, use a model that "
            "is continuous in time, such as space-time kriging or inverse distance weighting."
        )
