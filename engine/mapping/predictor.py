"""Predictions at many places, a few places at a time, so that memory stays bounded."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from engine.data.dataset import COORDINATES, step_of
from engine.data.geometry import Sites
from engine.data.steps import format_times
from engine.errors import InputError, counted
from engine.geography.elevation import ELEVATION
from engine.mapping.batch import Batch
from engine.mapping.grids import GRID_ATTRIBUTES
from engine.mapping.needs import (
    check_covariates,
    extrapolated,
    needed_covariates,
    uses_elevation,
    with_remedy,
)
from engine.mapping.persistence import Persistence
from engine.models.basis.fit import BasisFit
from engine.models.contract import Fit
from engine.models.distributions import Distribution, LogNormal, MeanOnly, Normal
from engine.numerics.arrays import Floats
from engine.parallel.threads import capacity, one_blas_thread

# Called with the share of the work that is done. It may raise an error to stop the work.
Progress = Callable[[float], None]
NO_UNCERTAINTY = "This model states no uncertainty, so it has no standard errors or probabilities."
METHODS = {
    "covariance": "The standard error of the average follows from the model's covariance in time.",
    "held out": (
        "The standard error of the average uses the correlation in time of this model's errors at "
        "held-out sites."
    ),
    "worst": (
        "No site could be held out to measure how errors are correlated in time, so the standard "
        "error of the average takes them as wholly correlated, which is the worst case."
    ),
}
_FLEETING = (
    "That covariance has no lasting differences between places, so the average may be much less "
    "certain than it looks. Compare with sum-metric or product-sum kriging."
)
_TARGETS_AT_ONCE, _PAIRS_AT_ONCE, _MAX_HELD = 16_000, 4_000_000, 50_000_000


@dataclass(frozen=True)
class Chunk:
    """For some `places`: a distribution at `each` place and time, and of each place's `average`.

    Each time stands for `steps_per_time` steps of the period: more than 1 if times are sampled.
    """

    places: slice
    each: Distribution
    average: Distribution | None
    problems: tuple[str, ...]
    steps_per_time: float = 1.0

    def arrays(self, limit: float | None, average: bool) -> dict[str, Floats]:
        """The results by (time, place). An average has one time."""
        found = self.average if average else self.each
        assert found is not None
        shape = (self.places.stop - self.places.start, -1)
        arrays = summaries(found, limit)
        if average and limit is not None:
            chances = exceedance(self.each, limit).reshape(shape)
            arrays["times_above"] = self.steps_per_time * chances.sum(axis=1)
        return {name: array.reshape(shape).T for name, array in arrays.items()}


def summaries(found: Distribution, limit: float | None) -> dict[str, Floats]:
    """The mean, its standard error and, given a limit, the probability of more than that."""
    arrays = {"mean": found.mean, "standard_error": np.sqrt(found.variance)}
    if limit is not None:
        arrays["exceedance"] = exceedance(found, limit)
    return arrays


def exceedance(found: Distribution, limit: float) -> Floats:
    """The probability of more than the limit."""
    return 1 - found.cdf(np.full(len(found.mean), float(limit)))


class Predictor:
    """A fit with its data, and targets that have been checked against its needs."""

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
        self.needed = needed_covariates(fit, data)
        check_covariates(self.needed, data, targets)
        if uses_elevation(fit, data):
            self.needed.append(ELEVATION)
        self.period_steps = int(targets.attrs.get("period_steps", len(self.steps)))
        # A place that shares only its name with a station must not pass for it.
        sites = Sites.of(targets, frame.projected)
        is_station = sites.among(fit.observations.points.sites) >= 0
        self._has_new_places = not is_station.all()
        is_namesake = ~is_station & targets.indexes["site"].isin(data["site"].values)
        ids = [
            f"{i} (place)" if flag else i for i, flag in zip(sites.ids, is_namesake, strict=True)
        ]
        self._asked = targets.assign_coords(site=np.array(ids, object))
        self._batch = Batch(fit, self._asked)
        self._kriged = self._batch.kriged
        self._problems: dict[str, None] = {}
        self.has_uncertainty, self.failed = True, 0

    def chunks(
        self,
        average: bool = False,
        progress: Progress | None = None,
        executor: Executor | None = None,
    ) -> Iterator[Chunk]:
        """All places in order. Only as many chunks are under way as there are workers."""
        count, workers = self.targets.sizes["site"], capacity(executor)
        observed = self.fit.observations.points
        width = len(observed) if average and self._kriged else len(observed.sites)
        budget = _TARGETS_AT_ONCE * (1 if self._batch.holds_weights else 4)
        size = max(1, min(budget // len(self.steps), _PAIRS_AT_ONCE // width, -(-count // workers)))
        starts, waiting = deque(range(0, count, size)), deque[Future[Chunk]]()
        self.failed = 0
        with one_blas_thread(), ExitStack() as stack:
            pool = executor or stack.enter_context(ThreadPoolExecutor(workers, "predict"))
            stack.callback(lambda: [future.cancel() for future in waiting])
            while starts or waiting:
                while starts and len(waiting) < workers:
                    places = slice(start := starts.popleft(), min(start + size, count))
                    waiting.append(pool.submit(self._chunk, places, average))
                chunk = waiting.popleft().result()
                self._problems |= dict.fromkeys(with_remedy(words) for words in chunk.problems)
                self.has_uncertainty = not isinstance(chunk.each, MeanOnly)
                self.failed += int(np.isnan(chunk.each.mean).sum())
                if progress:
                    progress(chunk.places.stop / count)
                yield chunk

    def check_some_succeeded(self) -> None:
        """After all chunks: refuse a result that is empty."""
        if self.failed == len(self.steps) * self.targets.sizes["site"]:
            raise InputError(" ".join(["The model has no prediction here.", *self._problems]))

    def notes(self, average: bool) -> list[str]:
        """After all chunks: what a reader of the results has to know."""
        seen = self.fit.observations.points.step
        notes = [*self.targets.attrs.get("warnings", ())]
        notes = [note for note in notes if note not in self.data.attrs["warnings"]]
        if beyond := int(np.sum((self.steps < seen.min()) | (self.steps > seen.max()))):
            notes.append(f"Extrapolation in time: {counted(beyond, 'time')} outside the data's.")
        if self.failed:
            lost = " A place that lacks any has no average." if average else ""
            notes.append(f"There is no value for {counted(self.failed, 'prediction')}.{lost}")
        notes += list(self._problems)[:5]
        if not self.has_uncertainty:
            notes.append(NO_UNCERTAINTY)
        elif average and len(self.steps) > 1:
            is_exact = isinstance(self.fit, BasisFit) or bool(self._kriged and self._kriged.can_sum)
            is_measured = not is_exact and self._persistence.errors is not None
            notes.append(
                METHODS["covariance" if is_exact else "held out" if is_measured else "worst"]
            )
            if self._kriged is not None and is_exact and not self._kriged.has_lasting_part:
                notes.append(_FLEETING)
        return notes

    @property
    def period(self) -> str:
        """The first and the last time, in words."""
        texts = format_times(self.targets["time"].values[[0, -1]], step_of(self.data))
        return " to ".join(dict.fromkeys(text.replace("T", " ") for text in texts))

    @cached_property
    def extrapolated(self) -> np.ndarray:
        """For each place."""
        return extrapolated(self.needed, self.data, self.targets)

    def gather(self, chunks: Iterable[Chunk], limit: float | None, average: bool) -> xr.Dataset:
        """The results in one data set: over (time, site), or over site for the average."""
        parts = [chunk.arrays(limit, average) for chunk in chunks]
        self.check_some_succeeded()
        tables = {name: np.hstack([part[name] for part in parts]) for name in parts[0]}
        names = ["site", *(name for name in COORDINATES if name in self.targets.coords)]
        coordinates = {
            name: self.targets[name].variable for name in names + ["time"] * (not average)
        }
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
    def _persistence(self) -> Persistence:
        return Persistence.of(self.fit, self.data, as_new=self._has_new_places)

    def _chunk(self, places: slice, average: bool) -> Chunk:
        targets, times = self._asked.isel(site=places), len(self.steps)
        is_exact = average and times > 1 and self._kriged is not None and self._kriged.can_sum
        if is_exact:
            (each, problems), total = self._batch.predict_and_sum(targets)
        else:
            each, problems = self._batch.predict(targets)
        if not average or times == 1:
            return Chunk(places, each, each if average else None, problems)
        mean = each.mean.reshape(-1, times).mean(axis=1)
        if isinstance(each, MeanOnly):
            return Chunk(places, each, MeanOnly(mean), problems)
        spread = np.sqrt(each.variance).reshape(-1, times)
        if isinstance(self.fit, BasisFit):
            total = spread.sum(axis=1) ** 2 * _mean_correlation(self.fit, targets)
        elif not is_exact:
            is_unseen = ~np.isin(self.steps, self.fit.observations.points.step)
            total = self._persistence.variance_of_sum(spread, self.steps, is_unseen)
        whole = _shaped_like(each, mean, total / times**2)
        return Chunk(places, each, whole, problems, self.period_steps / times)


def _mean_correlation(fit: BasisFit, targets: xr.Dataset) -> Floats:
    """That among each place's errors, on the scale that is modelled."""
    spread = np.sqrt(fit.components(targets)["variance_new"].values).mean(axis=0)
    return np.asarray(fit.long_term_averages(targets)["variance_new"].to_numpy() / spread**2)


def _shaped_like(each: Distribution, mean: Floats, variance: Floats) -> Distribution:
    """An average with these moments: normal if its terms are, and else log-normal."""
    if isinstance(each, Normal):
        return Normal(mean, variance)
    shift = getattr(each, "shift", 0.0)
    level = np.maximum(mean + shift, 1e-100)
    logs = np.log1p(variance / level**2)
    return LogNormal(np.log(level) - logs / 2, logs, shift)


def check_limit(limit: float | None) -> None:
    """Refuse a limit that is no number."""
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
    """The ``mean`` and ``standard_error`` at each time and site of `targets`, whether each site is
    ``extrapolated`` and, given a `limit`, the probability of its ``exceedance``.

    `data` are those of the fit. With `average`, the results are of each site's mean over all
    times, and allow for errors that are correlated in time. ``attrs["notes"]`` says how. With a
    limit too, ``times_above`` is the expected number of times at which a measurement exceeds it.
    """
    check_limit(limit)
    predictor = Predictor(fit, data, targets)
    if not average and (size := len(predictor.steps) * targets.sizes["site"]) > _MAX_HELD:
        raise InputError(f"{size:,} predictions are too many to hold. Use write_predictions.")
    return predictor.gather(predictor.chunks(average, executor=executor), limit, average)
