"""Maps and series at times between the data's steps.

The period's average, its counts above a limit and the report keep to the steps themselves.
"""

from collections.abc import Callable
from dataclasses import replace

import xarray as xr

from dashboard.state.background import WORKERS
from dashboard.state.mapping import MAX_PREDICTIONS, MapResult, PointSeries
from engine import InputError
from engine.data.time.steps import MONTHS, Step
from engine.mapping.between_steps import between_steps, check_predicts_between
from engine.mapping.predictor import Predictor, Progress
from engine.mapping.surface import PredictedSurface
from engine.models.demands import admitted_map

_PARTS = (1, 2, 3, 4, 6, 12, 24)


def parts_offered(step: Step) -> dict[str, int]:
    """The choices of how many times to predict in each step.

    >>> list(parts_offered(Step(3, "month")))
    ['1', '3']
    """
    months = step.count * MONTHS.get(step.unit, 0)
    return {str(parts): parts for parts in _PARTS if months % parts == 0}


def subdivided_maps(maps: MapResult, parts: int, report: Progress) -> MapResult:
    """The same maps with `parts` times to each step. This is slow, and runs in a thread."""
    if parts == 1:
        return maps
    if (count := parts * maps.targets.sizes["time"] * maps.targets.sizes["site"]) > MAX_PREDICTIONS:
        raise InputError(
            f"That is about {count:,} predictions, and this page holds {MAX_PREDICTIONS:,}. "
            "Choose fewer times per step, a shorter period or larger cells."
        )
    layers: list[PredictedSurface] = []

    def progress(share: float) -> None:
        report((len(layers) + share) / len(maps.layers))

    for layer in maps.layers:
        predictor = _predictor(layer, layer.predictor.targets, parts)
        check_predicts_between(predictor.fit, layer.name, predictor.targets, parts)
        with admitted_map(predictor.fit, predictor.data, count, WORKERS.pool):
            chunks = list(predictor.chunks(False, progress, WORKERS.pool))
        layers.append(PredictedSurface(layer.name, predictor, chunks))
    return replace(maps, layers=tuple(layers))


def subdivided_series(
    find: Callable[[], list[PointSeries]], maps: MapResult, parts: int
) -> list[PointSeries]:
    """The series that `find` gives for the models of `maps`, with `parts` times to each step."""
    found = find()
    for index, (series, layer) in enumerate(zip(found, maps.layers, strict=True)):
        predictor = _predictor(layer, series.targets, parts)
        (each,) = (chunk.each for chunk in predictor.chunks())
        lower, upper = each.quantile(0.025), each.quantile(0.975)
        found[index] = replace(
            series, targets=predictor.targets, mean=each.mean, lower=lower, upper=upper
        )
    return found


def _predictor(layer: PredictedSurface, targets: xr.Dataset, parts: int) -> Predictor:
    fit, data = layer.predictor.fit, layer.predictor.data
    return Predictor(fit, data, between_steps(data, targets, parts))
