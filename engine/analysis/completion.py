"""What a study still needs before it is presented: the answer of the model that it recommends."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace

from engine.analysis.answer import Answer, make_answer, question_of
from engine.analysis.findings import Findings
from engine.analysis.request import AnalysisRequest
from engine.errors import KrigeboardError
from engine.io.inputs import Input
from engine.mapping.predictor import Progress
from engine.models.contract import Fit, Model
from engine.study.study import Estimates, Study


def complete_study(
    study: Study,
    known: Iterable[Answer | None] = (),
    covariates: tuple[Input, ...] = (),
    fit_of: Callable[[Model], Fit] | None = None,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> tuple[Study, Answer | None]:
    """Give a study a surface by its recommended model and for its limit.

    Returns the study, with the surface or with the reason why there is none, and the answer behind
    that surface if it is at hand. One of the `known` answers is used if it fits. A new answer
    keeps the study's region and period.
    """
    for answer in filter(None, known):
        if (
            answer.data is study.data
            and Findings(trial := _with_answer(study, answer)).surface is not None
        ):
            return trial, answer
    findings, surface, validation = Findings(study), study.surface, study.validation
    is_current = (
        findings.surface is not None and findings.surface.attrs.get("limit") == study.story.limit
    )
    if is_current or validation is None or findings.comparison is None:
        return study, None
    request = AnalysisRequest(question_of(validation.setup.scheme, study.data))
    if surface is not None and (
        findings.surface is not None or surface.attrs.get("question") == request.question
    ):
        request = AnalysisRequest.of_surface(surface, study.data)
    try:
        score, request = findings.comparison.score, replace(request, covariates=covariates)
        answer = make_answer(validation, request, score, fit_of, progress, executor)
    except KrigeboardError as error:
        return replace(study, surface=findings.surface, why_no_surface=str(error)), None
    return _with_answer(study, answer), answer


def _with_answer(study: Study, answer: Answer) -> Study:
    estimates = dict(study.estimates)
    if study.models.get(answer.name) == answer.model:
        estimates.setdefault(answer.name, Estimates.of(answer.fit))
    return replace(study, surface=answer.surface(study.story.limit), estimates=estimates)
