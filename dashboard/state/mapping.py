"""The Predict pages' work: what is asked for, and its results."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from dashboard.state.background import WORKERS
from engine import Fit, InputError, Model, read_region, with_covariates
from engine.analysis.brief import Brief
from engine.analysis.checks import Check
from engine.data.targets import at_times
from engine.geography.regions import Region
from engine.io.formats.geojson import SUFFIXES
from engine.io.formats.netcdf_zarr import CLASSIC, HDF5
from engine.io.sources import Source
from engine.io.target_files import is_by_time, read_targets
from engine.mapping.fitting import fit_for_targets
from engine.mapping.places import make_targets
from engine.mapping.predictor import Predictor, Progress
from engine.mapping.surface import Predictions
from engine.numerics.arrays import Floats

MAX_PREDICTIONS, MAX_PLACES = 10_000_000, 250_000
OWN_SITES = "own sites"


@dataclass(frozen=True)
class Request:
    """`where` is a region or its name, `OWN_SITES` or a file. None or "" means automatic."""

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
    def brief(self) -> Brief:
        """The same in the engine's terms, but for the cell size and any list of places."""
        region = self.where if self.is_grid and not isinstance(self.where, Source) else None
        return Brief("place", region, self.start or None, self.end or None, self.covariates)

    def targets(self, data: xr.Dataset) -> xr.Dataset:
        """The places and times, unless they are more than a page can hold."""
        if self.is_grid:
            targets = self.brief.grid(data, self._size)
        else:
            times = self.brief.times(data)
            is_listed = isinstance(self.where, Source)
            targets = read_targets(self.where, data, times) if is_listed else at_times(data, times)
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


def opened(source: Source) -> Region | Source | None:
    """The region or the file of places that an upload is; None for a file of covariates."""
    if source.name.lower().endswith(SUFFIXES):
        return read_region(source)
    return None if source.content.startswith((HDF5, CLASSIC)) or is_by_time(source) else source


@dataclass(frozen=True, eq=False)
class Maps:
    """The answer to a request: the predictions of each of its models."""

    request: Request
    layers: tuple[Predictions, ...]
    remarks: tuple[Check, ...] = ()

    @classmethod
    def make(cls, request: Request, data: xr.Dataset, fits: list[Fit], report: Progress) -> "Maps":
        """The slow part."""
        targets, layers = request.targets(data), list[Predictions]()
        pairs = zip(request.models, fits, strict=True)
        predictors = [_predictor(model, fit, data, targets) for model, fit in pairs]

        def progress(share: float) -> None:
            report((len(layers) + share) / len(fits))

        for model, predictor in zip(request.models, predictors, strict=True):
            layers.append(Predictions.make(model.label, predictor, progress, WORKERS.pool))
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
    request: Request, data: xr.Dataset, fit_of: Callable[[Model], Fit], place: dict[str, float]
) -> list[Series]:
    """Each model's series at a point with these coordinates."""
    point = make_targets(
        data, pd.DataFrame(place, ["the clicked point"]), request.brief.times(data)
    )
    point = with_covariates(data, point, *request.covariates)
    return [Series.of(m.label, _predictor(m, fit_of(m), data, point)) for m in request.models]


def series_on(maps: Maps, site: int) -> list[Series]:
    """The same at one of the places of some maps, by the fits that made them."""
    predictors = ((layer.name, layer.predictor) for layer in maps.layers)
    return [
        Series.of(name, Predictor(own.fit, own.data, own.targets.isel(site=[site])))
        for name, own in predictors
    ]


def measured_at(data: xr.Dataset, times: np.ndarray) -> Floats:
    """The sites' values at these times."""
    return np.asarray(data["value"].reindex(time=times).transpose("time", "site").values)
