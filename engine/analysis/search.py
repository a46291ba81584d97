"""The models that an analysis compares, and the covariates that its search cannot use."""

import threading
from collections.abc import Generator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from engine.analysis.checks import Check
from engine.analysis.request import AnalysisRequest
from engine.data.dataset import values_of
from engine.errors import KrigeboardError, listing
from engine.geography.elevation import ELEVATION, station_heights
from engine.io.inputs import Input, geotiffs_in
from engine.io.sources import Source
from engine.io.target_files import with_covariates
from engine.mapping.grids import cell_size_for, make_grid
from engine.models.contract import Model
from engine.models.ensembles.auto import Auto, candidate_covariates, default_covariates
from engine.models.registry import make_model
from engine.parallel.processes import Processes, start_processes
from engine.validation.results import Validation
from engine.validation.runner import cross_validate, stream_validation
from engine.validation.tasks import FoldResult

_TRIAL_CELLS, _MAX_PROBED_VALUES, _MIN_GAIN = 200, 30_000, 0.05
_CORNER = {"time": slice(12), "site": slice(12)}


def models_for(
    data: xr.Dataset, request: AnalysisRequest, search: Auto | None = None
) -> list[Model]:
    """The mean, IDW, plain kriging and, last, the search."""
    kriging = "spatial-kriging" if request.question == "place" else "sum-metric"
    return [*map(make_model, ("mean", "idw", kriging)), search_for(data, request, search or Auto())]


def search_for(data: xr.Dataset, request: AnalysisRequest, search: Auto) -> Auto:
    """For a map, the search keeps to the covariates that exist on the map."""
    if request.question != "place":
        return search
    return search.restricted_to(data, with_covariates(data, _trial_grid(data), *request.covariates))


def covariate_grids(data: xr.Dataset, inputs: Sequence[Input]) -> list[Input]:
    """Those of the data's own input files that gave them a covariate as a grid."""
    candidates = [raster for item in inputs for raster in geotiffs_in(item)]
    if any(array.attrs.get("source") == "grid" for array in data.data_vars.values()):
        for item in inputs:
            name = item.name if isinstance(item, Source | Path) else item
            if isinstance(name, str) and name.lower().endswith((".nc", ".nc4", ".cdf", ".zarr")):
                candidates.append(item)
    grids = []
    for item in candidates:
        with suppress(KrigeboardError):  # then it holds the measurements, or none of the covariates
            with_covariates(data, _trial_grid(data), item)
            grids.append(item)
    return grids


def _trial_grid(data: xr.Dataset) -> xr.Dataset:
    return make_grid(data, cell_size_for(data, _TRIAL_CELLS), data["time"].values[[0, -1]])


def stream_searches_last(
    validation: Validation,
    executor: Executor | None = None,
    search_executor: Executor | None = None,
    cancel: threading.Event | None = None,
) -> Generator[FoldResult, None, None]:
    """As ``stream_validation``, with the quick models first, so that their scores come at once.

    Searches run in other processes, unless they are given an executor.
    """
    searches = {name: m for name, m in validation.models.items() if m.is_search}
    if searches and search_executor is None:
        start_processes(partial(_compile_loops, validation.setup.data.isel(_CORNER)))
    others = {name: m for name, m in validation.models.items() if name not in searches}
    for models, pool in ((others, executor), (searches, search_executor or Processes())):
        yield from stream_validation(
            replace(validation, models=models), executor=pool, cancel=cancel
        )


def _compile_loops(data: xr.Dataset) -> None:
    """After installing, compile what a search needs while the quick models compile their part."""
    covariance = {"space": {"shape": "exponential", "sill": 1, "range": 1, "nugget": 1}}
    for model in (make_model("spatial-kriging", covariance=covariance), make_model("state-space")):
        with suppress(KrigeboardError):  # then the search compiles it, if it is needed
            model.fit(data).predict(data)


def missed_covariates(validation: Validation) -> list[Check]:
    """What the search for a map left out, and how much the stations' own heights would gain."""
    data = validation.setup.data
    tried = [m.covariates for m in validation.models.values() if isinstance(m, Auto)]
    if not tried:
        return []
    used = default_covariates(data) if tried[0] is None else tried[0]
    left_out = [name for name in candidate_covariates(data) if name not in (*used, ELEVATION)]
    heights = [name for name in station_heights(data) if name in left_out][:1]
    checks = [check for name in heights if (check := _gain_of_heights(validation, name))]
    if others := [name for name in left_out if name not in heights]:
        message = (
            f"The search did not use {listing(others)}, known only at the sites. To have it tried, "
            "add a NetCDF grid with a variable of the same name."
        )
        checks.append(Check("covariates", message))
    return checks


def _gain_of_heights(validation: Validation, name: str) -> Check | None:
    """A finding if the stations' own heights predict clearly better than the bundled grid.

    For speed, this is judged by spatial kriging at evenly spaced times.
    """
    data = validation.setup.data
    stride = int(np.ceil(np.isfinite(values_of(data)).sum() / _MAX_PROBED_VALUES))
    models = [
        make_model("spatial-kriging", name=label, covariates=covariates)
        for label, covariates in {"none": [], "grid": [ELEVATION], "own": [name]}.items()
    ]
    with suppress(KrigeboardError):  # then nothing is known of a gain
        probe = cross_validate(
            data.isel(time=slice(0, None, stride)), models, "site-folds", refit=False
        )
        scores = probe.compare(validation.usual_score).table["score"]
        gain = 1 - scores.get("own", np.inf) / scores.drop("own", errors="ignore").min()
        if gain >= _MIN_GAIN:
            return Check(
                "heights",
                f"With the stations' own heights, {listing([name])}, kriging's error is {gain:.0%} "
                "lower than with the bundled 9 km grid, which is all that the map has. To gain "
                f"that, add a finer NetCDF grid with a variable called {listing([name])}.",
                "The map knows the height of the ground only to about 9 km, so it smooths over "
                "single peaks and narrow valleys.",
            )
    return None
