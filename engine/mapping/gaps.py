"""The sites' own series, with their gaps predicted."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from engine.data.bounds import plain_bounds
from engine.data.dataset import as_times, is_survey, step_of, values_of
from engine.data.targets import at_times
from engine.data.time.steps import format_times
from engine.errors import InputError, counted
from engine.folds.scheme import Scheme
from engine.mapping.interval_check import interval_notes
from engine.mapping.out_of_bounds import OutOfBounds
from engine.mapping.predictor import NO_UNCERTAINTY, Progress, check_limit, exceedance
from engine.mapping.times import every_step
from engine.models.contract import Fit
from engine.models.demands import admitted_map
from engine.models.distributions import Distribution
from engine.numerics.arrays import Array, Floats, Integers

_CELLS_AT_ONCE, _MAX_CELLS = 50_000, 50_000_000


@dataclass(frozen=True)
class GapChunk:
    """The predictive `distribution` of the gaps at some sites. `cells` are their (row, column)."""

    cells: tuple[Integers, Integers]
    distribution: Distribution
    notes: tuple[str, ...]


def fill_gaps(
    fit: Fit,
    data: xr.Dataset,
    times: ArrayLike | None = None,
    *,
    limit: float | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Complete each site's series by predicting its missing values.

    Parameters
    ----------
    fit : Fit
        A model fitted to `data`.
    data : xarray.Dataset
        Values by time and site. Measured values are kept as they are.
    times : array_like, optional
        The times of the result. By default, every time step from the data's first to their last.
    limit : float, optional
        A threshold in the unit of the data, for the probability of exceeding it.
    progress : callable, optional
        Called with the share of the work that is done, from 0 to 1. It may raise to stop the work.

    Returns
    -------
    xarray.Dataset
        By (`time`, `site`): the `value`, whether it was `filled`, and for filled values the
        `standard_error`, `lower95` and `upper95`. With a `limit`, `exceedance` is the probability
        of a value above it, which is 0 or 1 for measured values. A gap that the model cannot fill
        stays NaN, and `attrs["notes"]` says why.

    Raises
    ------
    InputError
        If the result would have more than 50 million cells.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(time=slice(10))
    >>> filled = engine.fill_gaps(engine.make_model("nearest").fit(data), data)
    >>> int(filled["filled"].sum()), int(filled["value"].isnull().sum())
    (58, 0)
    """
    check_limit(limit)
    times = record_times(data, times)
    with admitted_map(fit, data, len(times) * data.sizes["site"]):
        return filled_record(data, times, predict_gaps(fit, data, times, progress), limit)


def record_times(data: xr.Dataset, times: ArrayLike | None) -> Array:
    """The sorted times of a filled record, checked for their kind and their number."""
    if is_survey(data):
        raise InputError("A single survey has no gaps in time to fill. Predict at places instead.")
    times = every_step(data) if times is None else np.unique(as_times(times))
    step_of(data).since(data["time"].values[:1], times)  # refuses times of another kind
    if (cells := len(times) * data.sizes["site"]) > _MAX_CELLS:
        raise InputError(f"The filled series would take {cells:,} cells. Choose a shorter period.")
    return times


def predict_gaps(
    fit: Fit, data: xr.Dataset, times: Array, progress: Progress | None = None
) -> Iterator[GapChunk]:
    """Predict the values that are missing at `times`, a few sites at a time."""
    targets, is_gap = at_times(data, times), np.isnan(_values_at(data, times))
    n_sites, size = data.sizes["site"], max(1, _CELLS_AT_ONCE // max(len(times), 1))
    caveats = None
    for start in range(0, n_sites, size):
        sites = slice(start, start + size)
        if is_gap[:, sites].any():
            prediction = fit.predict(targets.isel(site=sites), is_gap[:, sites])
            cells = (prediction.points.row, start + prediction.points.site)
            if caveats is None:
                caveats = [NO_UNCERTAINTY]
                if prediction.has_uncertainty:
                    caveats = interval_notes(fit, data, [Scheme(name="gaps")])
            yield GapChunk(cells, prediction.distribution, (*prediction.problems, *caveats))
        if progress:
            progress(min((start + size) / n_sites, 1))


def filled_record(
    data: xr.Dataset, times: Array, chunks: Iterable[GapChunk], limit: float | None
) -> xr.Dataset:
    """The data at `times` with the predicted gaps put in, as `fill_gaps` returns them."""
    values = _values_at(data, times).copy()
    is_gap, notes = np.isnan(values), dict[str, None]()
    error, lower, upper = np.full((3, *values.shape), np.nan)
    above = np.where(is_gap, np.nan, values > (np.inf if limit is None else float(limit)))
    outside = OutOfBounds(plain_bounds(data))
    for chunk in chunks:
        cells, distribution = chunk.cells, chunk.distribution
        values[cells], error[cells] = distribution.mean, np.sqrt(distribution.variance)
        lower[cells], upper[cells] = distribution.quantile(0.025), distribution.quantile(0.975)
        if limit is not None:
            above[cells] = exceedance(distribution, limit)
        notes |= dict.fromkeys(chunk.notes)
        outside = outside.including(distribution)
    arrays = {
        "value": values,
        "filled": is_gap & ~np.isnan(values),
        "standard_error": error,
        "lower95": lower,
        "upper95": upper,
        **({} if limit is None else {"exceedance": above}),
    }
    sentences = list(notes)[:5]
    if unfilled := int(np.isnan(values).sum()):
        sentences.insert(0, f"{counted(unfilled, 'gap')} could not be filled.")
        is_outage = is_gap.all(axis=1)
        if outages := int(np.sum(is_outage & np.isnan(values).all(axis=1))):
            sentences.append(
                f"This model has no prediction for {counted(outages, 'time')} at which no site has "
                "a value. To fill such times, use a space-time model, such as sum-metric, without "
                "covariates that are missing then."
            )
    sentences += outside.notes("filled value")
    return xr.Dataset(
        {name: (("time", "site"), array) for name, array in arrays.items()},
        at_times(data, times).coords,
        {"units": data["value"].attrs["units"], "notes": " ".join(sentences)},
    )


def _values_at(data: xr.Dataset, times: Array) -> Floats:
    return values_of(data[["value"]].reindex(time=times))


def filled_table(filled: xr.Dataset, data: xr.Dataset) -> pd.DataFrame:
    """A row for each site and time, with ``filled`` as 0 or 1."""
    times, sites = format_times(filled["time"].values, step_of(data)), filled["site"].values
    columns = {str(name): array.values.T.ravel() for name, array in filled.data_vars.items()}
    keys = {"site": np.repeat(sites, len(times)), "time": np.tile(times, len(sites))}
    return pd.DataFrame({**keys, **columns}).astype({"filled": int})
