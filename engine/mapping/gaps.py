"""The sites' own series, with their gaps predicted."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from engine.data.dataset import as_times, step_of, values_of
from engine.data.steps import format_times
from engine.data.targets import at_times
from engine.errors import InputError, counted
from engine.mapping.predictor import NO_UNCERTAINTY, Progress, check_limit, exceedance
from engine.mapping.times import every_step
from engine.models.contract import Fit

_CELLS_AT_ONCE, _MAX_CELLS = 50_000, 50_000_000


def fill_gaps(
    fit: Fit,
    data: xr.Dataset,
    times: ArrayLike | None = None,
    *,
    limit: float | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Each site's ``value`` at every step, or at `times`, and whether it was ``filled``.

    Filled values have a ``standard_error``, ``lower95`` and ``upper95``. A gap that the model
    cannot fill stays NaN, and ``attrs["notes"]`` says why. Given a `limit`, ``exceedance`` is the
    probability of a value above it: 0 or 1 where it was measured.
    """
    check_limit(limit)
    times = every_step(data) if times is None else np.unique(as_times(times))
    step_of(data).since(data["time"].values[:1], times)
    if (cells := len(times) * data.sizes["site"]) > _MAX_CELLS:
        raise InputError(f"The filled series would take {cells:,} cells. Choose a shorter period.")
    targets, values = at_times(data, times), values_of(data[["value"]].reindex(time=times)).copy()
    is_gap, notes = np.isnan(values), dict[str, None]()
    error, lower, upper = np.full((3, *values.shape), np.nan)
    bound = np.inf if limit is None else float(limit)
    above = np.where(is_gap, np.nan, values > bound)
    size = max(1, _CELLS_AT_ONCE // max(len(times), 1))
    for start in range(0, values.shape[1], size):
        if is_gap[:, some := slice(start, start + size)].any():
            found = fit.predict(targets.isel(site=some), is_gap[:, some])
            at, each = (found.points.row, start + found.points.site), found.distribution
            values[at], error[at] = each.mean, np.sqrt(each.variance)
            lower[at], upper[at] = each.quantile(0.025), each.quantile(0.975)
            if limit is not None:
                above[at] = exceedance(each, limit)
            notes |= dict.fromkeys(
                [*found.problems, *[NO_UNCERTAINTY] * (not found.has_uncertainty)]
            )
        if progress:
            progress(min((start + size) / values.shape[1], 1))
    left = int(np.isnan(values).sum())
    arrays = {
        "value": values,
        "filled": is_gap & ~np.isnan(values),
        "standard_error": error,
        "lower95": lower,
        "upper95": upper,
        **({} if limit is None else {"exceedance": above}),
    }
    words = [f"{counted(left, 'gap')} could not be filled."] * bool(left) + list(notes)[:5]
    return xr.Dataset(
        {name: (("time", "site"), array) for name, array in arrays.items()},
        targets.coords,
        {"units": data["value"].attrs["units"], "notes": " ".join(words)},
    )


def filled_table(filled: xr.Dataset, data: xr.Dataset) -> pd.DataFrame:
    """A row for each site and time, with ``filled`` as 0 or 1."""
    times, sites = format_times(filled["time"].values, step_of(data)), filled["site"].values
    columns = {str(name): array.values.T.ravel() for name, array in filled.data_vars.items()}
    keys = {"site": np.repeat(sites, len(times)), "time": np.tile(times, len(sites))}
    return pd.DataFrame({**keys, **columns}).astype({"filled": int})
