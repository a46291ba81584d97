"""The areas and the change that an analysis adds to its map, as a study holds them."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import xarray as xr

from engine.analysis.answer import Answer, settings_json
from engine.analysis.request import AnalysisRequest
from engine.analysis.words import period_in_words
from engine.errors import InputError
from engine.io.area_targets import Areas, make_areas
from engine.io.inputs import Input
from engine.io.target_files import with_covariates
from engine.mapping.aggregates.area_means import predict_areas
from engine.mapping.aggregates.change import Period, period_times, predict_change, times_of_both
from engine.mapping.areas import default_region
from engine.mapping.fitting import with_grid_heights
from engine.mapping.grids import cell_size_for_at_least, make_grid
from engine.models.contract import Model
from engine.numerics.arrays import Array

# A map of a change has 5,000 cells, or fewer if they would take more predictions than this.
_MAX_PREDICTIONS, _MIN_CELLS, _MAX_CELLS = 4_000_000, 500, 5_000


def of_model(result: xr.Dataset, name: str, model: Model) -> xr.Dataset:
    """A result that says which model made it, so that a report can keep to one model."""
    return result.assign_attrs(model=name, settings=settings_json(model))


def period_words(data: xr.Dataset, **periods: Array) -> dict[str, str]:
    """Attributes that name periods as a report does, such as `before_words`."""
    return {f"{name}_words": period_in_words(data, times) for name, times in periods.items()}


def change_grid(data: xr.Dataset, request: AnalysisRequest, times: Array) -> xr.Dataset:
    """A grid of the request's region at all of these times, which are never sampled."""
    region = default_region(data) if request.region is None else request.region
    cells = int(np.clip(_MAX_PREDICTIONS // len(times), _MIN_CELLS, _MAX_CELLS))
    return make_grid(data, cell_size_for_at_least(data, cells, region), times, region=region)


@dataclass(frozen=True, eq=False)
class AggregateRequest:
    """The targets of an analysis's areas and of its change, which are made before the run."""

    areas: xr.Dataset | None = None
    change: xr.Dataset | None = None
    periods: tuple[Period, Period] = ("", "")

    @classmethod
    def of(
        cls,
        data: xr.Dataset,
        request: AnalysisRequest,
        areas: Areas | None,
        weights: Input | None,
        name_column: str | None,
        change_from: Period | None,
    ) -> "AggregateRequest":
        """Read the files and check the periods. The areas get the map's times."""
        if areas is None and (weights is not None or name_column is not None):
            raise InputError("Weights and a column of names belong to areas, so give those too.")
        if areas is None and change_from is None:
            return cls()
        if request.question != "place":
            raise InputError("Areas and changes go only with the question 'place'.")
        of_areas = of_change = None
        if areas is not None:
            times = request.times(data)
            of_areas = make_areas(
                data, areas, request.map_times(data), weights=weights, name_column=name_column
            ).assign_attrs(period_steps=len(times))
        periods = change_from or "", (request.start, request.end)
        if change_from is not None:
            if not (request.start or request.end):
                raise InputError("A change needs the later period too: give a start or an end.")
            of_change = change_grid(data, request, times_of_both(data, *periods))
        of_areas, of_change = (
            None if targets is None else with_covariates(data, targets, *request.covariates)
            for targets in (of_areas, of_change)
        )
        return cls(of_areas, of_change, periods)

    def answer(
        self, answer: Answer, limit: float | None, executor: Executor | None
    ) -> tuple[xr.Dataset | None, xr.Dataset | None]:
        """The areas' averages and the change, from the fit that made the map."""
        if answer.predictions is None:
            return None, None
        fit, data = answer.fit, answer.predictions.predictor.data

        def labelled(result: xr.Dataset, **periods: Array) -> xr.Dataset:
            words = period_words(data, **periods)
            return of_model(result, answer.name, answer.model).assign_attrs(words)

        areas = change = None
        if self.areas is not None:
            targets = with_grid_heights(fit, data, self.areas)[1]
            areas = predict_areas(fit, data, targets, limit=limit, average=True, executor=executor)
            areas = labelled(areas, period=targets["time"].values)
        if self.change is not None:
            targets = with_grid_heights(fit, data, self.change)[1]
            change = predict_change(fit, data, targets, *self.periods, executor=executor)
            before, after = (period_times(data, period) for period in self.periods)
            change = labelled(change, before=before, after=after)
        return areas, change
