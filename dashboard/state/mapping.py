"""The Predict pages' work: what is asked for, long tasks that can be cancelled, and results."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import param
import xarray as xr

from dashboard.state.background import WORKERS, Background
from engine import Fit, InputError, Model, make_grid, read_region, with_covariates
from engine.arrays import Floats
from engine.data.targets import at_times
from engine.errors import explain
from engine.geography.regions import Region
from engine.io.containers import CLASSIC, HDF5
from engine.io.geojson import SUFFIXES
from engine.io.sources import Source
from engine.io.target_files import is_by_time, read_targets
from engine.mapping.grids import SITES, cell_size_for
from engine.mapping.places import make_targets
from engine.mapping.predictor import Chunk, Predictor, Progress
from engine.mapping.surface import usual_cells
from engine.mapping.times import times_between

MOST_PREDICTIONS, MOST_PLACES = 10_000_000, 250_000
OWN_SITES = "own sites"
_SECONDS_BETWEEN_REPORTS = 0.3


class _CancelledError(Exception):
    """Ends a task from within its report of progress."""


class Task(param.Parameterized):
    """One piece of long work at a time."""

    doing: str = param.String(doc="What is under way, or nothing.")
    share: float = param.Number(0.0)
    error: str = param.String(doc="Why the last piece of work failed.")

    def __init__(self, background: Background) -> None:
        super().__init__()
        self._background, self._stop = background, threading.Event()

    def start(
        self, doing: str, work: Callable[[Progress], Any], done: Callable[[Any], None]
    ) -> None:
        """Cancel any earlier work. This `work` ends at its next report, once it is cancelled."""
        self._stop.set()
        stop = self._stop = threading.Event()
        background, due = self._background, 0.0

        def report(share: float) -> None:
            nonlocal due
            if stop.is_set() or background.tab_is_closed:
                raise _CancelledError
            if time.monotonic() > due:
                due = time.monotonic() + _SECONDS_BETWEEN_REPORTS
                background.post(lambda: None if stop.is_set() else setattr(self, "share", share))

        def finished(result: Any) -> None:
            self.doing = ""
            done(result)

        def failed(error: Exception) -> None:
            self.param.update(doing="", error="" if stop.is_set() else explain(error))

        self.param.update(doing=doing, share=0.0, error="")
        background.run(self, lambda: work(report), finished, failed)

    def cancel(self) -> None:
        """Stop, and keep whatever was there before."""
        self._stop.set()
        self._background.drop(self)
        self.doing = ""


@dataclass(frozen=True)
class Request:
    """`where` is a region or its name, `OWN_SITES` or a file. Blank text means automatic."""

    models: tuple[Model, ...] = ()
    where: str | Region | Source = SITES
    cell_size: str = ""
    start: str = ""
    end: str = ""
    covariates: tuple[Source, ...] = ()

    def targets(self, data: xr.Dataset) -> tuple[xr.Dataset, float | None]:
        """With the size of their cells, if they are a grid."""
        times, size = times_between(data, self.start, self.end), None
        if isinstance(self.where, Source):
            targets = read_targets(self.where, data, times)
        elif self.where == OWN_SITES:
            targets = at_times(data, times)
        else:
            size = self._size(data, len(times), self.where)
            targets = make_grid(data, size, times, region=self.where)
        places = targets.sizes["site"]
        if places > MOST_PLACES or places * len(times) > MOST_PREDICTIONS:
            raise InputError(
                f"That is {places * len(times):,} predictions at {places:,} places, and this page "
                f"holds {MOST_PREDICTIONS:,} at {MOST_PLACES:,}. Choose larger cells or a shorter "
                "period, or use the command 'krigeboard predict', which has no such limit."
            )
        return with_covariates(data, targets, *self.covariates), size

    def _size(self, data: xr.Dataset, times: int, region: str | Region) -> float:
        if not self.cell_size:
            return cell_size_for(data, usual_cells(times), region)
        try:
            return float(self.cell_size)
        except ValueError:
            raise InputError("The cell size must be a number of km, such as 10 or 2.5.") from None


def opened(source: Source) -> Region | Source | None:
    """The region or the file of places that an upload is; None for a file of covariates."""
    if source.name.lower().endswith(SUFFIXES):
        return read_region(source)
    return None if source.content.startswith((HDF5, CLASSIC)) or is_by_time(source) else source


@dataclass(frozen=True, eq=False)
class Layer:
    """One model's predictions. Distributions are kept, so that any limit can be tried at once."""

    name: str
    predictor: Predictor
    chunks: list[Chunk]
    _kept: dict[tuple[float | None, bool], xr.Dataset] = field(default_factory=dict)

    def results(self, limit: float | None, average: bool) -> xr.Dataset:
        """As ``engine.predict`` gives them."""
        if (limit, average) not in self._kept:
            self._kept.pop(next((key for key in self._kept if key[1] == average), (0, False)), None)
            found = self.predictor.gather(self.chunks, limit, average)
            self._kept[limit, average] = found.assign_attrs(model=self.name)
        return self._kept[limit, average]


@dataclass(frozen=True, eq=False)
class Maps:
    """The answer to a request: a layer for each of its models."""

    request: Request
    cell_size: float | None
    layers: tuple[Layer, ...]

    @classmethod
    def make(cls, request: Request, data: xr.Dataset, fits: list[Fit], report: Progress) -> "Maps":
        """The slow part."""
        targets, size = request.targets(data)
        predictors, layers = [Predictor(fit, data, targets) for fit in fits], list[Layer]()
        for model, predictor in zip(request.models, predictors, strict=True):
            chunks = predictor.chunks(
                True, lambda share: report((len(layers) + share) / len(fits)), WORKERS.pool
            )
            layers.append(Layer(model.label, predictor, list(chunks)))
            predictor.check_some_succeeded()
        return cls(request, size, tuple(layers))

    @property
    def targets(self) -> xr.Dataset:
        """The places and times."""
        return self.layers[0].predictor.targets


@dataclass(frozen=True, eq=False)
class Series:
    """One model's predictions at one place, with their 95% band and their average."""

    name: str
    targets: xr.Dataset
    mean: Floats
    lower: Floats
    upper: Floats
    average: tuple[float, float]

    @classmethod
    def of(cls, name: str, predictor: Predictor) -> "Series":
        """For targets with one place."""
        (chunk,) = predictor.chunks(average=True)
        predictor.check_some_succeeded()
        each, whole = chunk.each, chunk.arrays(None, average=True)
        average = whole["mean"].item(), whole["standard_error"].item()
        band = each.quantile(0.025), each.quantile(0.975)
        return cls(name, predictor.targets, each.mean, *band, average)


def series_at(
    request: Request, data: xr.Dataset, fits: list[Fit], place: dict[str, float] | xr.Dataset
) -> list[Series]:
    """Each model's series at a point with these coordinates, or at the one site of some targets."""
    if isinstance(place, dict):
        times = times_between(data, request.start, request.end)
        point = make_targets(data, pd.DataFrame(place, ["the clicked point"]), times)
        place = with_covariates(data, point, *request.covariates)
    pairs = zip(request.models, fits, strict=True)
    return [Series.of(model.label, Predictor(fit, data, place)) for model, fit in pairs]


def measured_at(data: xr.Dataset, times: np.ndarray) -> Floats:
    """The sites' values at these times."""
    return np.asarray(data["value"].reindex(time=times).transpose("time", "site").values)
