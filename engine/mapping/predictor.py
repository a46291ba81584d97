"""Predictions at many places, a few places at a time, so that memory stays bounded."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from engine.data.bounds import UNBOUNDED, Bounds
from engine.data.dataset import COORDINATES, is_survey, is_timeless, step_of
from engine.data.space.geometry import Sites
from engine.data.time.steps import format_times
from engine.errors import InputError, counted
from engine.folds.scheme import Scheme
from engine.folds.tuning import forecast_scheme
from engine.geography.elevation import ELEVATION
from engine.mapping.averages import AverageErrors, moment_matched, within_bounds
from engine.mapping.covariates import (
    check_covariates,
    extrapolated,
    needed_covariates,
    uses_elevation,
    with_remedy,
)
from engine.mapping.grids import GRID_ATTRIBUTES
from engine.mapping.interval_check import interval_notes
from engine.mapping.out_of_bounds import OutOfBounds
from engine.models.batch import PriorCovariance
from engine.models.contract import Fit
from engine.models.distributions import Distribution, MeanOnly, bounded
from engine.numerics.arrays import Flags, Floats
from engine.parallel.threads import capacity, one_blas_thread

# Called with the share of the work that is done. It may raise an error to stop the work.
Progress = Callable[[float], None]
NO_UNCERTAINTY = "This model states no uncertainty, so it has no standard errors or probabilities."
_TARGETS_AT_ONCE, _PAIRS_AT_ONCE, _MAX_IN_MEMORY = 16_000, 4_000_000, 50_000_000


@dataclass(frozen=True)
class Chunk:
    """The predictions for a slice of the places.

    `each` is the distribution at each place and time, and `average` that of each place's time
    average. A time stands for `steps_per_time` steps of the period: over 1 if times are sampled.
    That is None for a survey, in which there are no times above a limit to count.
    `average` has the right mean and variance as it is, but its probabilities hold only once it is
    censored at `bounds`.
    """

    places: slice
    each: Distribution
    average: Distribution | None
    problems: tuple[str, ...]
    steps_per_time: float | None = 1.0
    bounds: Bounds = UNBOUNDED

    def arrays(self, limit: float | None, average: bool) -> dict[str, Floats]:
        """The results by (time, place). An average has one time."""
        distribution = self.average if average else self.each
        assert distribution is not None
        shape = (self.places.stop - self.places.start, -1)
        arrays = summaries(distribution, limit, self.bounds)
        if average and limit is not None and self.steps_per_time is not None:
            probabilities = exceedance(self.each, limit).reshape(shape)
            arrays["times_above"] = self.steps_per_time * probabilities.sum(axis=1)
        return {name: array.reshape(shape).T for name, array in arrays.items()}


def summaries(
    distribution: Distribution, limit: float | None, bounds: Bounds = UNBOUNDED
) -> dict[str, Floats]:
    """The mean, its standard error and, given a limit, the probability of more than that."""
    arrays = {
        "mean": np.clip(distribution.mean, *bounds),
        "standard_error": np.sqrt(distribution.variance),
    }
    if limit is not None:
        arrays["exceedance"] = exceedance(bounded(distribution, bounds), limit)
    return arrays


def exceedance(distribution: Distribution, limit: float) -> Floats:
    """The probability of more than the limit."""
    return 1 - distribution.cdf(np.full(len(distribution.mean), float(limit)))


class Predictor:
    """Predicts targets in chunks, once they are checked for the covariates that the fit needs."""

    def __init__(self, fit: Fit, data: xr.Dataset, targets: xr.Dataset) -> None:
        if not (targets.sizes.get("time") and targets.sizes.get("site")):
            raise InputError("Targets need at least one time and one site; see make_grid.")
        if not set(fit.observations.points.sites.ids) <= set(data["site"].values):
            raise InputError("Give the data that the model was fitted to.")
        self.fit, self.data, frame = fit, data, fit.observations.frame
        targets = targets.drop_vars("value", errors="ignore")
        if not targets.indexes["time"].is_monotonic_increasing:
            targets = targets.sortby("time")
        if not targets.indexes["time"].is_unique:
            raise InputError("Each of the targets' times may be given only once.")
        self.targets, self.steps = targets, frame.steps(targets)
        self.is_survey = is_survey(data) and is_survey(targets)
        self.needed = needed_covariates(fit, data)
        check_covariates(self.needed, data, targets)
        if uses_elevation(fit, data):
            self.needed.append(ELEVATION)
        self.period_steps = int(targets.attrs.get("period_steps", len(self.steps)))
        # A place that shares only its name with a station must not pass for it.
        sites = Sites.of(targets, frame.projected)
        is_station = sites.among(fit.observations.points.sites) >= 0
        self._is_new = ~is_station
        has_station_id = ~is_station & targets.indexes["site"].isin(data["site"].values)
        ids = [
            f"{i} (place)" if flag else i for i, flag in zip(sites.ids, has_station_id, strict=True)
        ]
        self._renamed_targets = targets.assign_coords(site=np.array(ids, object))
        self._batch = fit.batch_predictor(self._renamed_targets)
        self._problems: dict[str, None] = {}
        self.has_uncertainty, self.failed = True, 0
        self.interval_notes: list[str] = []
        # For single predictions, and for averages.
        self._outside = [OutOfBounds.of(fit, data)] * 2

    def chunks(
        self,
        average: bool = False,
        progress: Progress | None = None,
        executor: Executor | None = None,
        checks_intervals: bool = True,
    ) -> Iterator[Chunk]:
        """All places in order. Only as many chunks are under way as there are workers."""
        count, workers = self.targets.sizes["site"], capacity(executor)
        width = self._batch.entries_per_place(average)
        budget = _TARGETS_AT_ONCE * (1 if self._batch.holds_weights else 4)
        size = max(1, min(budget // len(self.steps), _PAIRS_AT_ONCE // width, -(-count // workers)))
        starts, waiting = deque(range(0, count, size)), deque[Future[Chunk]]()
        self.failed, self._outside = 0, [OutOfBounds(self._outside[0].bounds)] * 2
        is_averaged = average and len(self.steps) > 1
        with one_blas_thread(), ExitStack() as stack:
            if is_averaged and self.states_uncertainty():
                _ = self.average_errors  # found once here, and not by each worker
            pool = executor or stack.enter_context(ThreadPoolExecutor(workers, "predict"))
            stack.callback(lambda: [future.cancel() for future in waiting])
            while starts or waiting:
                while starts and len(waiting) < workers:
                    places = slice(start := starts.popleft(), min(start + size, count))
                    waiting.append(pool.submit(self._predict_chunk, places, average))
                chunk = waiting.popleft().result()
                self._problems |= dict.fromkeys(
                    with_remedy(problem, not self.is_survey) for problem in chunk.problems
                )
                self.has_uncertainty = not isinstance(chunk.each, MeanOnly)
                self.failed += int(np.isnan(chunk.each.mean).sum())
                self._outside[False] = self._outside[False].including(chunk.each)
                if is_averaged and chunk.average is not None:
                    self._outside[True] = self._outside[True].including(chunk.average, chunk.bounds)
                if progress:
                    progress(chunk.places.stop / count)
                yield chunk
            if self.has_uncertainty and checks_intervals:
                self.interval_notes = interval_notes(self.fit, self.data, self._schemes())

    def prior_covariances(self, coefficients: Floats | None) -> list[PriorCovariance]:
        """The fit's covariances between the places, as `BatchPredictor` describes them."""
        return self._batch.prior_covariances(self._renamed_targets, coefficients)

    def check_some_succeeded(self) -> None:
        """After all chunks: refuse a result that is empty."""
        if self.failed == len(self.steps) * self.targets.sizes["site"]:
            raise InputError(" ".join(["The model has no prediction here.", *self._problems]))

    def notes(self, average: bool) -> list[str]:
        """After all chunks: what a reader of the results has to know."""
        observed_steps = self.fit.observations.points.step
        notes = [*self.targets.attrs.get("warnings", ())]
        notes = [note for note in notes if note not in self.data.attrs["warnings"]]
        if beyond := int(
            np.sum((self.steps < observed_steps.min()) | (self.steps > observed_steps.max()))
        ):
            notes.append(f"Extrapolation in time: {counted(beyond, 'time')} outside the data's.")
        if self.failed:
            lost = (
                " A place that lacks any has no average." if average and not self.is_survey else ""
            )
            notes.append(f"There is no value for {counted(self.failed, 'prediction')}.{lost}")
        notes += list(self._problems)[:5]
        if not self.has_uncertainty:
            notes.append(NO_UNCERTAINTY)
        elif average and len(self.steps) > 1:
            notes += self.average_errors.notes
        else:
            notes += self.interval_notes
        is_average = average and len(self.steps) > 1
        notes += self._outside[is_average].notes("average" if is_average else "prediction")
        return notes

    @property
    def period(self) -> str:
        """The first and the last time, in words; empty for a survey without a date."""
        if self.is_survey and is_timeless(self.targets):
            return ""
        texts = format_times(self.targets["time"].values[[0, -1]], step_of(self.data))
        return " to ".join(dict.fromkeys(text.replace("T", " ") for text in texts))

    @cached_property
    def extrapolated(self) -> Flags:
        """For each place, whether it lies outside the sites' hull or their covariates' range."""
        return extrapolated(self.needed, self.data, self.targets)

    def gather(self, chunks: Iterable[Chunk], limit: float | None, average: bool) -> xr.Dataset:
        """The results in one data set: over (time, site), or over site for the average."""
        parts = [chunk.arrays(limit, average) for chunk in chunks]
        self.check_some_succeeded()
        tables = {name: np.hstack([part[name] for part in parts]) for name in parts[0]}
        names = ["site", *(name for name in COORDINATES if name in self.targets.coords)]
        if not average:
            names.append("time")
        coordinates = {name: self.targets[name].variable for name in names}
        arrays = {
            n: ("site", a[0]) if average else (("time", "site"), a) for n, a in tables.items()
        }
        return xr.Dataset(
            {**arrays, "extrapolated": ("site", self.extrapolated)},
            coordinates,
            {
                "period": self.period,
                "units": self.data["value"].attrs["units"],
                "notes": " ".join(self.notes(average)),
                "period_steps": self.period_steps,
                **{
                    key: value
                    for key, value in self.targets.attrs.items()
                    if key in GRID_ATTRIBUTES
                },
                **({} if limit is None else {"limit": float(limit)}),
            },
        )

    @cached_property
    def average_errors(self) -> AverageErrors:
        """How the variance of each place's time average is found."""
        return AverageErrors.of(self.fit, self.data, self.targets, self._batch, self._is_new)

    def _schemes(self) -> list[Scheme]:
        """The validation schemes that resemble these predictions."""
        within = Scheme(name="site-folds" if self._is_new.any() else "gaps")
        is_within = self.steps.min() <= self.fit.observations.points.step.max()
        ahead = forecast_scheme(self.data, self.targets)
        if ahead is None:
            return [within]
        return [within, ahead] if is_within else [ahead]

    def states_uncertainty(self) -> bool:
        """Whether the fit's predictions have a variance."""
        first = self._renamed_targets.isel(site=[0], time=[0])
        return self.fit.predict(first).has_uncertainty

    def _predict_chunk(self, places: slice, average: bool) -> Chunk:
        targets, times = self._renamed_targets.isel(site=places), len(self.steps)
        bounds, own = self.fit.bounds, None
        if average and times > 1 and self._batch.has_sum_variance:
            (latent, problems), own = self._batch.predict_with_sum_variance(targets)
        else:
            latent, problems = self._batch.predict(targets)
        each = bounded(latent, bounds)
        if self.is_survey:
            return Chunk(places, each, each, problems, None)
        if not average or times == 1:
            return Chunk(places, each, each if average else None, problems)
        mean = each.mean.reshape(-1, times).mean(axis=1)
        if isinstance(each, MeanOnly):
            return Chunk(places, each, MeanOnly(np.clip(mean, *bounds)), problems)
        sum_variance = self.average_errors.variance_of_sum(
            each.variance.reshape(-1, times),
            self._is_new[places],
            None if own is None else within_bounds(own, latent, each),
        )
        of_average = moment_matched(each, mean, sum_variance / times**2)
        return Chunk(places, each, of_average, problems, self.period_steps / times, bounds)


def check_limit(limit: float | None) -> None:
    """Refuse a limit that is not finite."""
    if limit is not None and not np.isfinite(limit):
        raise InputError(f"The limit must be a finite number, not {limit}.")


def predict(
    fit: Fit,
    data: xr.Dataset,
    targets: xr.Dataset,
    *,
    limit: float | None = None,
    average: bool = False,
    executor: Executor | None = None,
) -> xr.Dataset:
    """Predict at many places and times, or each place's average over those times.

    The places are predicted in chunks, in parallel. For results too large for memory, use
    `write_predictions`.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    data : xarray.Dataset
        The data that it was fitted to.
    targets : xarray.Dataset
        Places and times from `make_grid` or `make_targets`, with the covariates that the model
        needs. See also `with_covariates` and `fit_for_targets`.
    limit : float, optional
        A threshold in the unit of the data, for the probability of exceeding it.
    average : bool, default False
        Whether to predict each place's mean over all the targets' times.
    executor : concurrent.futures.Executor, optional
        Where the chunks run. By default they run in local threads.

    Returns
    -------
    xarray.Dataset
        The `mean` and its `standard_error` by (`time`, `site`), or by `site` for an average. With
        a `limit`, `exceedance` is the probability of a value above it, and for an average
        `times_above` is the expected number of times at which a measurement exceeds it.
        `extrapolated` flags the sites outside the stations' convex hull or outside their range of
        a covariate. `attrs["notes"]` has any caveats.

    Raises
    ------
    InputError
        If the targets lack a covariate, no target can be predicted, or there are more than
        50 million predictions to return.

    Notes
    -----
    The variance of an average over n times allows for errors that are correlated in time:

        Var = Σₜ Σᵤ Cov(eₜ, eᵤ) / n²

    where eₜ is the prediction error at time t. The covariance comes from the model if it has one
    in time, and held-out sites bear it out. Otherwise it is sₜ sᵤ ρ(t − u), where ρ is the
    autocorrelation of the errors at held-out sites, and the standard errors s are scaled to fit
    those sites' averages over the period. `attrs["notes"]` says which was used. The average is
    taken as normal if the single predictions are, and otherwise as log-normal.

    All results keep to `fit.bounds`. A note counts those outside any other bounds that are plain.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(time=slice(3))
    >>> fit = engine.make_model("regression", terms=["lon", "lat"]).fit(data)
    >>> grid = engine.make_grid(data, 100, region="Illinois")
    >>> surface = engine.predict(fit, data, grid, limit=60, average=True)
    >>> [round(float(surface[name].max()), 1) for name in ("mean", "times_above")]
    [58.7, 1.4]
    """
    check_limit(limit)
    predictor = Predictor(fit, data, targets)
    if not average and (size := len(predictor.steps) * targets.sizes["site"]) > _MAX_IN_MEMORY:
        raise InputError(f"{size:,} predictions are too many to hold. Use write_predictions.")
    return predictor.gather(predictor.chunks(average, executor=executor), limit, average)
