"""From data to an answer, in one call."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import pandas as pd
import xarray as xr

from engine.analysis.answer import Answer, make_answer
from engine.analysis.brief import Brief, Question
from engine.analysis.checks import Check, check_data
from engine.analysis.findings import Findings
from engine.analysis.search import models_for, stream_searches_last
from engine.analysis.standards import default_standard
from engine.errors import InputError
from engine.geography.regions import Region
from engine.io.inputs import Input
from engine.io.writing.filled_series import write_filled
from engine.io.writing.predictions import check_format, write_chunks
from engine.mapping.predictor import Progress, check_limit
from engine.models.contract import Fit, Model
from engine.study.study import Estimates, Story, Study
from engine.validation.results import Validation
from engine.validation.runner import plan_validation


@dataclass(frozen=True, eq=False)
class Analysis:
    """The `validation` of the models, the `checks` of the data and of the answer, and the answer.

    `limit` is the value whose exceedance is counted, if any.
    """

    validation: Validation
    checks: tuple[Check, ...]
    limit: float | None
    _answer: Answer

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
        """Each cell's average over the period, as ``predict`` gives it. For gaps and forecasts,
        each site's.
        """
        return self._answer.surface(self.limit)

    @property
    def filled(self) -> xr.Dataset | None:
        """For the question "gaps": the record, as ``fill_gaps`` gives it."""
        return self._answer.filled

    @property
    def forecast(self) -> xr.Dataset | None:
        """For the question "forecast": each site at each step ahead, as ``predict`` gives it."""
        found = self._answer.predictions
        is_forecast = found is not None and self._answer.brief.question == "forecast"
        return found.results(self.limit, average=False) if found and is_forecast else None

    @cached_property
    def study(self) -> Study:
        """All of it, to be saved or reported."""
        return Study(
            self.validation.setup.data,
            models=self.validation.models,
            estimates={self.model: Estimates.of(self.fit)},
            validation=self.validation,
            surface=self.map,
            story=Story(limit=self.limit),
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
        """Write the map or the forecast as .nc, .tif or .csv, or the filled record as .csv."""
        answer, path = self._answer, Path(path)
        if answer.predictions is not None:
            found, is_map = answer.predictions, answer.brief.question == "place"
            write_chunks(
                found.predictor, found.chunks, path, self.limit, is_map, self.model, _ignore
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
    executor: Executor | None = None,
    on_scores: Callable[[Validation], object] | None = None,
    progress: Progress | None = None,
) -> Analysis:
    """Check the data, find the model that predicts them best, and have it answer a `question`.

    The automatic search is validated on outer folds, beside the mean, IDW and plain kriging. The
    recommended model then makes a map of the period ("place"), the filled record ("gaps"), or a
    "forecast" at the sites.

    The `limit` is by default the EU's or the WHO's, if the pollutant is recognised, and the
    `region` the country or state that the sites cover, or else their surroundings. `covariates`
    are files with grids of the data's covariates. `on_scores` is called with the validation after
    each fold, and `progress` with the share of the answer that is made.
    """
    check_limit(limit)
    brief, checks = Brief(question, region, start, end, tuple(covariates)), check_data(data)
    validation, results = plan_analysis(data, brief), []
    search = [*validation.models.values()][-1].aimed_at(validation.setup.scheme)
    # The search is nearly always recommended, so its fit to all of the data runs beside the folds.
    with ThreadPoolExecutor(1) as pool:
        final = None
        for result in stream_searches_last(validation, executor, executor):
            results.append(result)
            if on_scores is not None:
                on_scores(replace(validation, results=tuple(results)))
            if result.model == search.label:
                final = final or pool.submit(search.fit, data)

    def fit_of(model: Model) -> Fit:
        return final.result() if final and model == search else model.fit(data)

    validation = replace(validation, results=tuple(results))
    answer = make_answer(validation, brief, None, fit_of, progress, executor)
    if limit is None and (standard := default_standard(data)):
        limit = standard.limit
    return Analysis(validation, (*checks, *answer.remarks), limit, answer)


def plan_analysis(data: xr.Dataset, brief: Brief) -> Validation:
    """The validation before its run. A region or a period that cannot be used is refused now."""
    if brief.region is not None:
        brief.grid(data)
    elif brief.start or brief.end:
        brief.times(data)
    return plan_validation(data, models_for(data, brief), brief.scheme(data))


def check_output(path: Path, question: str) -> None:
    """Refuse a format that cannot hold the answer to a question."""
    check_format(path)
    endings = {"gaps": (".csv",), "forecast": (".csv", ".nc")}.get(question)
    if endings and path.suffix.lower() not in endings:
        raise InputError(f"The answer to '{question}' is written as {' or '.join(endings)}.")


def _ignore(share: float) -> None:
    pass
