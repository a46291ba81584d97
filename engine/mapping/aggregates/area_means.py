"""The mean over each of some areas, at each time or over a period."""

from collections.abc import Iterator
from concurrent.futures import Executor

import numpy as np
import xarray as xr

from engine.data.dataset import is_timeless, step_of
from engine.data.time.steps import format_times
from engine.errors import InputError
from engine.mapping.aggregates.block import BlockMeans
from engine.mapping.aggregates.discretisation import has_areas
from engine.mapping.aggregates.points import PointErrors
from engine.mapping.averages import moment_matched
from engine.mapping.predictor import (
    NO_UNCERTAINTY,
    Chunk,
    Predictor,
    Progress,
    check_limit,
    exceedance,
)
from engine.models.contract import Fit
from engine.models.demands import admitted_map
from engine.models.distributions import Distribution, bounded
from engine.numerics.arrays import Floats


def predict_areas(
    fit: Fit,
    data: xr.Dataset,
    targets: xr.Dataset,
    *,
    limit: float | None = None,
    average: bool = False,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> xr.Dataset:
    """Predict the mean over each of some areas, at each time or over all of the times.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    data : xarray.Dataset
        The data that it was fitted to.
    targets : xarray.Dataset
        Areas and times from `make_areas`, with the covariates that the model needs. See also
        `with_covariates` and `fit_for_targets`.
    limit : float, optional
        A threshold in the unit of the data.
    average : bool, default False
        Whether to predict each area's mean over all the targets' times.
    progress : callable, optional
        Called with the share that is done, from 0 to 1. If it raises an error, the work stops.
    executor : concurrent.futures.Executor, optional
        Where the predictions run. By default they run in local threads.

    Returns
    -------
    xarray.Dataset
        The `mean`, its `standard_error` and its interval from `lower95` to `upper95`, by (`time`,
        `area`), or by `area` for an average. With a `limit`, `exceedance` is the probability that
        the mean is above it, and for an average `times_above` is the expected number of times above
        it at an average place in the area. `extrapolated` flags the areas that lie mostly beyond
        the sites. `attrs["error_method"]` is "covariance", "held-out sites" or "none", and
        `attrs["notes"]` has any caveats.

    Raises
    ------
    InputError
        If the targets are not areas, lack a covariate, or cannot be predicted at all.

    Notes
    -----
    The mean is Σₚ wₚ ẑₚ, over points p with the weights w and the predictions ẑ. Its variance is

        Σₚ Σ_q wₚ w_q sₚ s_q ρₚ_q

    where s are the standard errors that `predict` gives at the points, and ρ is the correlation of
    the kriging errors under the model's covariance, or under those of a blend's members. For
    kriging this is the block-kriging variance. Without a covariance, ρ comes from held-out sites.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(time=slice(10))
    >>> fit = engine.make_model("spatial-kriging").fit(data)
    >>> states = engine.make_areas(data, ["Illinois", "Indiana"])
    >>> means = engine.predict_areas(fit, data, states, average=True)
    >>> means["mean"].to_series().round().to_dict(), means.attrs["error_method"]
    ({'Illinois': 58.0, 'Indiana': 58.0}, 'covariance')
    """
    check_limit(limit)
    if not has_areas(targets):
        raise InputError("These targets are not areas. Make them with make_areas.")
    kept = len(targets.attrs["areas"]) * (1 if average else targets.sizes["time"])
    with admitted_map(fit, data, kept, executor):
        return _area_means(fit, data, targets, limit, average, progress, executor)


def _area_means(
    fit: Fit,
    data: xr.Dataset,
    targets: xr.Dataset,
    limit: float | None,
    average: bool,
    progress: Progress | None,
    executor: Executor | None,
) -> xr.Dataset:
    errors = PointErrors.of(fit, data, targets)
    predictor, count = errors.predictor, len(errors.predictor.steps)
    is_sum = average and count > 1
    blocks = BlockMeans(errors, np.full(count, 1 / count) if is_sum else None)
    family: list[Distribution] = []

    def parts() -> Iterator[dict[str, Floats]]:
        for chunk in predictor.chunks(average, progress, executor, checks_intervals=not is_sum):
            family[:] = [chunk.each]
            arrays = {n: a.T for n, a in chunk.arrays(limit if average else None, average).items()}
            arrays.pop("exceedance", None)
            if is_sum and errors.has_variance:
                arrays["standard_error"] = arrays["standard_error"] * _unpooling(predictor, chunk)
            yield arrays

    tables = blocks.reduce(parts())
    predictor.check_some_succeeded()
    tables = _with_distribution(tables, family[0], fit, limit)
    variables = {
        name: ("area", table[:, 0]) if average else (("time", "area"), table.T)
        for name, table in tables.items()
    }
    description = blocks.description()
    times = {} if average else {"time": predictor.targets["time"].variable}
    result = xr.Dataset({**variables, **description.data_vars}, {**description.coords, **times})
    of_points = [
        note.replace("the average", "each place's average", 1)
        for note in predictor.notes(average)
        if note != NO_UNCERTAINTY
    ]
    first, last = format_times(predictor.targets["time"].values[[0, -1]], step_of(data))
    return result.assign_attrs(
        description.attrs,
        period=predictor.period,
        first_time=str(first),
        last_time=str(last),
        period_steps=predictor.period_steps,
        has_time=int(not is_timeless(data)),
        units=data["value"].attrs["units"],
        notes=" ".join([*blocks.notes(), *of_points]),
        **({} if limit is None else {"limit": float(limit)}),
    )


def _unpooling(predictor: Predictor, chunk: Chunk) -> Floats:
    """For each place, the factor that restores its standard error if it lies beyond the sites.

    The error of an average is drawn towards that of the held-out sites, which are not so remote.
    """
    errors = predictor.average_errors
    own = chunk.each.variance.reshape(-1, len(predictor.steps)).mean(axis=1)
    share, usual = errors.calibration.pooled_share, errors.calibration.usual_variance
    pooled = np.maximum((1 - share) * own + share * usual, 1e-300)
    applies = predictor.extrapolated[chunk.places] & errors.overrules
    return np.where(applies, np.sqrt(np.maximum(own / pooled, 1)), 1)[:, None]


def _with_distribution(
    tables: dict[str, Floats], family: Distribution, fit: Fit, limit: float | None
) -> dict[str, Floats]:
    """The tables with the interval and the exceedance; skewed if the `family` of the points is."""
    mean, error = tables["mean"], tables["standard_error"]
    is_known = np.isfinite(mean + error)
    added = {name: np.full(mean.shape, np.nan) for name in ("lower95", "upper95")}
    if limit is not None:
        added["exceedance"] = np.full(mean.shape, np.nan)
    if is_known.any():
        matched = bounded(moment_matched(family, mean[is_known], error[is_known] ** 2), fit.bounds)
        added["lower95"][is_known] = matched.quantile(0.025)
        added["upper95"][is_known] = matched.quantile(0.975)
        if limit is not None:
            added["exceedance"][is_known] = exceedance(matched, limit)
    return {"mean": mean, "standard_error": error, **added} | tables
