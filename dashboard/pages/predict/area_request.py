"""The requests of the views Areas and Change, and the work that answers them."""

from dataclasses import dataclass

import xarray as xr

from dashboard.state.background import WORKERS
from engine import Fit, InputError, Model, make_areas, with_covariates
from engine.analysis.aggregates import change_grid, of_model, period_words
from engine.analysis.request import AnalysisRequest
from engine.errors import listing
from engine.geography.regions import countries_of
from engine.io.area_targets import read_weights
from engine.io.formats.gis.region_files import region_in
from engine.io.sources import Source
from engine.mapping.aggregates.area_means import predict_areas
from engine.mapping.aggregates.change import Period, period_times, predict_change, times_of_both
from engine.mapping.fitting import fit_for_targets
from engine.mapping.predictor import Progress
from engine.numerics.arrays import Array

_MAX_PREDICTIONS = 100_000_000


def holds_polygons(source: Source) -> bool:
    """Whether an upload holds areas. If not it holds weights, or `InputError` is raised."""
    if region_in(source) is not None:
        return True
    try:
        read_weights(source)
    except InputError as error:
        raise InputError(f"{listing([source.name])} holds no polygons. {error}") from None
    return False


def outlines_with_sites(data: xr.Dataset) -> tuple[str, ...]:
    """The bundled states that hold sites, or else the countries."""
    names = countries_of(data)
    is_in_usa = bool(names) and names[0].startswith("United States")
    return tuple(names[1:] if is_in_usa and names[1:] else names)


@dataclass(frozen=True)
class AreaRequest:
    """A model, and the `areas` as a file or as names. Without areas, a change is on a grid."""

    model: Model
    areas: Source | tuple[str, ...] | None
    weights: Source | None = None
    covariates: tuple[Source, ...] = ()

    def means(
        self,
        data: xr.Dataset,
        fit: Fit,
        period: tuple[str, str],
        limit: float | None,
        report: Progress,
        average: bool = True,
    ) -> xr.Dataset:
        """The areas' means over a period, or at each of its times."""
        times = AnalysisRequest("place", None, period[0] or None, period[1] or None).times(data)
        result = predict_areas(
            *self._fitted(data, fit, times),
            limit=limit,
            average=average,
            progress=report,
            executor=WORKERS.pool,
        )
        return self._labelled(result, data, period=times)

    def change(
        self, data: xr.Dataset, fit: Fit, before: Period, after: Period, report: Progress
    ) -> xr.Dataset:
        """The change between two periods."""
        fitted = self._fitted(data, fit, times_of_both(data, before, after))
        result = predict_change(*fitted, before, after, progress=report, executor=WORKERS.pool)
        return self._labelled(
            result, data, before=period_times(data, before), after=period_times(data, after)
        )

    def _fitted(
        self, data: xr.Dataset, fit: Fit, times: Array
    ) -> tuple[Fit, xr.Dataset, xr.Dataset]:
        if self.areas is None:
            targets = change_grid(data, AnalysisRequest(), times)
        else:
            targets = make_areas(data, self.areas, times, weights=self.weights)
        if (count := targets.sizes["site"] * len(times)) > _MAX_PREDICTIONS:
            raise InputError(
                f"That takes {count:,} predictions, and this page makes {_MAX_PREDICTIONS:,}. "
                "Choose a shorter period, or use the command 'krigeboard predict'."
            )
        return fit_for_targets(
            self.model, data, with_covariates(data, targets, *self.covariates), fit
        )

    def _labelled(self, result: xr.Dataset, data: xr.Dataset, **periods: Array) -> xr.Dataset:
        words = period_words(data, **periods)
        return of_model(result, self.model.label, self.model).assign_attrs(words)
