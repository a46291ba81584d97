"""The requests and results of the Predict pages."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from dashboard.state.background import WORKERS
from engine import Fit, InputError, Model, with_covariates
from engine.analysis.checks import Check
from engine.analysis.request import AnalysisRequest
from engine.data.targets import at_times
from engine.geography.regions import Region
from engine.io.formats.gis.region_files import region_in
from engine.io.sources import Source
from engine.io.target_files import holds_covariates, read_targets
from engine.mapping.fitting import fit_for_targets
from engine.mapping.places import make_targets
from engine.mapping.predictor import Predictor, Progress
from engine.mapping.surface import PredictedSurface
from engine.numerics.arrays import Floats

MAX_PREDICTIONS, MAX_PLACES = 10_000_000, 250_000
OWN_SITES = "own sites"


@dataclass(frozen=True)
class MapRequest:
    """The models, places and period of the maps to make.

    `where` is a region or its name, `OWN_SITES`, or a file of places. None or "" means automatic.
    """

    models: tuple[Model, ...] = ()
    where: str | Region | Source | None = None
    cell_size: str = ""
    start: str = ""
    end: str = ""
    covariates: tuple[Source, ...] = ()

    @property
    def is_grid(self) -> bool:
        """Whether the places are the cells of a region."""
        return not isinstance(self.where, Source) and self.where != OWN_SITES

    @property
    def brief(self) -> AnalysisRequest:
        """The same in the engine's terms, but for the cell size and any list of places."""
        region = self.where if self.is_grid and not isinstance(self.where, Source) else None
        return AnalysisRequest(
            "place", region, self.start or None, self.end or None, self.covariates
        )

    def targets(self, data: xr.Dataset) -> xr.Dataset:
        """The places and times to predict. Raises `InputError` if they are too many for a page."""
        if self.is_grid:
            targets = self.brief.grid(data, self._size)
        else:
            times = self.brief.times(data)
            if isinstance(self.where, Source):
                targets = read_targets(self.where, data, times)
            else:
                targets = at_times(data, times)
            targets = with_covariates(data, targets, *self.covariates)
        places, count = targets.sizes["site"], targets.sizes["site"] * targets.sizes["time"]
        if places > MAX_PLACES or count > MAX_PREDICTIONS:
            raise InputError(
                f"That is {count:,} predictions at {places:,} places, and this page "
                f"holds {MAX_PREDICTIONS:,} at {MAX_PLACES:,}. Choose larger cells or a shorter "
                "period, or use the command 'krigeboard predict', which has no such limit."
            )
        return targets

    @property
    def _size(self) -> float | None:
        try:
            return float(self.cell_size) if self.cell_size else None
        except ValueError:
            raise InputError("The cell size must be a number of km, such as 10 or 2.5.") from None


def read_map_upload(source: Source) -> Region | Source | None:
    """An upload as a region or a file of places; None if it is a file of covariates."""
    return region_in(source) or (None if holds_covariates(source) else source)


@dataclass(frozen=True, eq=False)
class MapResult:
    """The answer to a request: the predictions of each of its models."""

    request: MapRequest
    layers: tuple[PredictedSurface, ...]
    remarks: tuple[Check, ...] = ()

    @classmethod
    def make(
        cls, request: MapRequest, data: xr.Dataset, fits: list[Fit], report: Progress
    ) -> "MapResult":
        """Predict with each fit. This is slow, and runs in a thread."""
        targets, layers = request.targets(data), list[PredictedSurface]()
        pairs = zip(request.models, fits, strict=True)
        predictors = [_predictor(model, fit, data, targets) for model, fit in pairs]

        def progress(share: float) -> None:
            report((len(layers) + share) / len(fits))

        for model, predictor in zip(request.models, predictors, strict=True):
            layers.append(PredictedSurface.make(model.label, predictor, progress, WORKERS.pool))
        return cls(request, tuple(layers), tuple(request.brief.remarks(data, targets)))

    @property
    def targets(self) -> xr.Dataset:
        """The places and times."""
        return self.layers[0].predictor.targets

    @property
    def cell_size(self) -> float | None:
        """In km, if the places are a grid."""
        return self.targets.attrs.get("cell_size")


def _predictor(model: Model, fit: Fit, data: xr.Dataset, targets: xr.Dataset) -> Predictor:
    return Predictor(*fit_for_targets(model, data, targets, fit))


@dataclass(frozen=True, eq=False)
class PointSeries:
    """One model's predictions at one place, with their 95% band and their average."""

    name: str
    targets: xr.Dataset
    mean: Floats
    lower: Floats
    upper: Floats
    average: tuple[float, float]

    @classmethod
    def of(cls, name: str, predictor: Predictor) -> "PointSeries":
        """The series from a predictor whose targets are one place."""
        (chunk,) = predictor.chunks(average=True)
        predictor.check_some_succeeded()
        by_time, period = chunk.each, chunk.arrays(None, average=True)
        average = period["mean"].item(), period["standard_error"].item()
        band = by_time.quantile(0.025), by_time.quantile(0.975)
        return cls(name, predictor.targets, by_time.mean, *band, average)


def series_at_point(
    request: MapRequest, data: xr.Dataset, fit_of: Callable[[Model], Fit], place: dict[str, float]
) -> list[PointSeries]:
    """Each model's series at a point with these coordinates."""
    point = make_targets(
        data, pd.DataFrame(place, ["the clicked point"]), request.brief.times(data)
    )
    point = with_covariates(data, point, *request.covariates)
    return [PointSeries.of(m.label, _predictor(m, fit_of(m), data, point)) for m in request.models]


def series_at_site(maps: MapResult, site: int) -> list[PointSeries]:
    """Each model's series at one of the places of `maps`, from the fits that made the maps."""
    predictors = ((layer.name, layer.predictor) for layer in maps.layers)
    return [
        PointSeries.of(
            name, Predictor(predictor.fit, predictor.data, predictor.targets.isel(site=[site]))
        )
        for name, predictor in predictors
    ]


def observed_at(data: xr.Dataset, times: np.ndarray) -> Floats:
    """The observed (time, site) values at `times`, with NaN at times that the data lack."""
    return np.asarray(data["value"].reindex(time=times).transpose("time", "site").values)
