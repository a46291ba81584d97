"""From data to an answer, in one call."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import pandas as pd
import xarray as xr

from engine.analysis.aggregates import AggregateRequest
from engine.analysis.answer import Answer, make_answer
from engine.analysis.checks import Check, check_data
from engine.analysis.findings import Findings
from engine.analysis.request import AnalysisRequest, Question
from engine.analysis.search import models_for, stream_searches_last
from engine.analysis.standards import default_standard
from engine.errors import InputError
from engine.geography.regions import Region
from engine.io.area_targets import Areas
from engine.io.inputs import Input
from engine.io.writing.filled_series import write_filled
from engine.io.writing.predictions import check_format, write_chunks
from engine.mapping.aggregates.change import Period
from engine.mapping.predictor import Progress, check_limit
from engine.models.contract import Fit, Model
from engine.models.demands import admitted_fit
from engine.parallel.cancellation import run_cancellable
from engine.study.search_result import SearchResult
from engine.study.study import Estimates, Story, Study
from engine.validation.results import Validation
from engine.validation.runner import plan_validation


@dataclass(frozen=True, eq=False)
class Analysis:
    """The result of `analyse`: the validation of the models, and the recommended model's answer.

    Attributes
    ----------
    validation : Validation
        The cross-validation of the candidate models.
    checks : tuple of Check
        The findings of the data check, followed by any remarks on the answer.
    limit : float or None
        The threshold whose exceedances are counted, in the unit of the data.
    areas : xarray.Dataset or None
        If areas were given, their averages over the period, as `predict_areas` gives them.
    change : xarray.Dataset or None
        If an earlier period was given, the map of the change, as `predict_change` gives it.

    Examples
    --------
    >>> import engine
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> data = engine.load("midwest-ozone").isel(site=slice(3), time=slice(2))
    >>> with ThreadPoolExecutor(1) as pool:  # for so few values, processes would be slower
    ...     analysis = engine.analyse(data, limit=50, executor=pool)
    >>> list(analysis.map.data_vars)
    ['mean', 'standard_error', 'exceedance', 'times_above', 'extrapolated']
    >>> analysis.study.story.limit
    50.0
    """

    validation: Validation
    checks: tuple[Check, ...]
    limit: float | None
    _answer: Answer
    areas: xr.Dataset | None = None
    change: xr.Dataset | None = None

    @property
    def model(self) -> str:
        """The name, in the validation, of the model that made the answer."""
        return self._answer.name

    @property
    def fit(self) -> Fit:
        """That model, fitted to all of the data."""
        return self._answer.fit

    @cached_property
    def map(self) -> xr.Dataset:
        """The average over the period, as `predict` gives it with `average=True`.

        It is by grid cell for the question `"place"`, and by site for gaps and forecasts.
        """
        return self._answer.surface(self.limit)

    @property
    def filled(self) -> xr.Dataset | None:
        """The record as `fill_gaps` gives it, for the question `"gaps"`; otherwise None."""
        return self._answer.filled

    @property
    def forecast(self) -> xr.Dataset | None:
        """The predictions by time and site, for the question `"forecast"`; otherwise None."""
        surface = self._answer.predictions
        is_forecast = surface is not None and self._answer.brief.question == "forecast"
        return surface.results(self.limit, average=False) if surface and is_forecast else None

    @cached_property
    def study(self) -> Study:
        """The whole analysis as a study, for `save_study` or a report."""
        return Study(
            self.validation.setup.data,
            models=self.validation.models,
            estimates={self.model: Estimates.of(self.fit)},
            validation=self.validation,
            surface=self.map,
            search=SearchResult.of(self.fit),
            story=Story(limit=self.limit),
            areas=self.areas,
            change=self.change,
        )

    @property
    def headline(self) -> str:
        """The finding in one sentence."""
        return Findings(self.study).headline

    @property
    def towns(self) -> pd.DataFrame:
        """The larger towns on the map with their cells' results, the highest first."""
        return Findings(self.study).towns.reset_index(drop=True)

    def write(self, path: str | Path) -> None:
        """Write the answer to a file.

        Parameters
        ----------
        path : str or pathlib.Path
            The file, whose ending gives the format: `.nc`, `.tif` or `.csv` for a map, `.nc` or
            `.csv` for a forecast, and `.csv` for the filled record.
        """
        answer, path = self._answer, Path(path)
        if answer.predictions is not None:
            surface, is_map = answer.predictions, answer.brief.question == "place"
            write_chunks(
                surface.predictor,
                surface.chunks,
                path,
                self.limit,
                is_map,
                self.model,
                _ignore_progress,
            )
        else:
            assert answer.filled is not None
            check_output(path, "gaps")
            write_filled(answer.filled, answer.data, path)


def analyse(
    data: xr.Dataset,
    question: Question = "place",
    *,
    limit: float | None = None,
    region: str | Region | None = None,
    start: str | None = None,
    end: str | None = None,
    covariates: Sequence[Input] = (),
    areas: Areas | None = None,
    weights: Input | None = None,
    name_column: str | None = None,
    change_from: Period | None = None,
    executor: Executor | None = None,
    on_scores: Callable[[Validation], object] | None = None,
    progress: Progress | None = None,
) -> Analysis:
    """Check the data, find the model that predicts them best, and answer a question with it.

    The automatic search is cross-validated beside the mean, inverse distance weighting and plain
    kriging. It is repeated in each fold, so its score comes from values that it has not seen. The
    recommended model is then fitted to all of the data, and makes the answer.

    Parameters
    ----------
    data : xarray.Dataset
        Values by time and site, as from `load` or `make_dataset`.
    question : {"place", "gaps", "forecast"}, default "place"
        What to make: a map of the period's average, the record with its gaps filled, or a
        forecast at the sites. The validation scheme follows from it.
    limit : float, optional
        A threshold in the unit of the data, whose exceedances are counted. By default the EU's or
        the WHO's limit, if the pollutant is recognised.
    region : str or Region, optional
        The area of a map, as for `make_grid`. By default the country or state that the sites
        cover, or else their surroundings.
    start, end : str, optional
        The period, such as `"2005-03"` or `"2005-03-31"`. A year, month or day stands for the
        whole of it. By default the data's own period, or for a forecast up to six steps beyond.
    covariates : sequence of paths or data sets, default ()
        Grids of the data's covariates for a map, as for `with_covariates`.
    areas : str, Path or sequence of str or Region, optional
        Areas to average over and rank, as for `make_areas`.
    weights : path or data set, optional
        A grid of weights within the areas, such as population.
    name_column : str, optional
        The attribute that names the areas in their file.
    change_from : str or tuple of two str, optional
        An earlier period, as for `predict_change`. The change from it to the period between `start`
        and `end` is mapped too.
    executor : concurrent.futures.Executor, optional
        Where the work runs, such as a `Cluster`. By default the search runs in local processes
        and the rest in threads.
    on_scores : callable, optional
        Called with the partial `Validation` after each fold.
    progress : callable, optional
        Called with the share of the answer that is made, from 0 to 1.

    Returns
    -------
    Analysis
        The validation, the findings of the checks and the answer.

    Raises
    ------
    InputError
        If the question, limit, region or period cannot be used. They are checked before the run.
    KrigeboardError
        If no suitable model can predict the targets.

    Examples
    --------
    >>> import engine
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> data = engine.load("midwest-ozone").isel(site=slice(3), time=slice(2))
    >>> with ThreadPoolExecutor(1) as pool:  # for so few values, processes would be slower
    ...     analysis = engine.analyse(data, limit=50, executor=pool)
    >>> list(analysis.validation.models)  # three sites are too few for plain kriging
    ['mean', 'idw', 'auto']
    >>> analysis.model == analysis.validation.compare().recommended
    True
    """
    check_limit(limit)
    request = AnalysisRequest(question, region, start, end, tuple(covariates))
    checks = check_data(data)
    aggregates = AggregateRequest.of(data, request, areas, weights, name_column, change_from)
    validation, results = plan_analysis(data, request), []
    search = [*validation.models.values()][-1].aimed_at(validation.setup.scheme)
    # The search is nearly always recommended, so its fit to all of the data runs beside the folds.
    search_fit, has_failed = None, threading.Event()
    with ThreadPoolExecutor(1) as pool:
        fit_search = partial(run_cancellable, has_failed.is_set, admitted_fit, search, data)
        try:
            for result in stream_searches_last(validation, executor, executor):
                results.append(result)
                if on_scores is not None:
                    on_scores(replace(validation, results=tuple(results)))
                if result.model == search.label:
                    search_fit = search_fit or pool.submit(fit_search)
        except BaseException:
            has_failed.set()
            raise

    def fit_of(model: Model) -> Fit:
        return search_fit.result() if search_fit and model == search else admitted_fit(model, data)

    validation = replace(validation, results=tuple(results))
    answer = make_answer(validation, request, None, fit_of, progress, executor)
    if limit is None and (standard := default_standard(data)):
        limit = standard.limit
    area_means, change = aggregates.answer(answer, limit, executor)
    return Analysis(validation, (*checks, *answer.remarks), limit, answer, area_means, change)


def plan_analysis(data: xr.Dataset, request: AnalysisRequest) -> Validation:
    """The validation before its run. A region or a period that cannot be used is refused now."""
    if request.region is not None:
        request.grid(data)
    elif request.start or request.end:
        request.times(data)
    return plan_validation(data, models_for(data, request), request.scheme(data))


def check_output(path: Path, question: str) -> None:
    """Refuse a format that cannot hold the answer to a question."""
    check_format(path)
    endings = {"gaps": (".csv",), "forecast": (".csv", ".nc")}.get(question)
    if endings and path.suffix.lower() not in endings:
        raise InputError(f"The answer to '{question}' is written as {' or '.join(endings)}.")


def _ignore_progress(share: float) -> None:
    pass
