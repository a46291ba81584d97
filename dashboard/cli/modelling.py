"""The commands that fit and cross-validate models."""

import math
from collections.abc import Callable
from contextlib import closing, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dashboard.cli.common import (
    DataArguments,
    Json,
    Scheduler,
    check_outputs,
    cluster_at,
    fail,
    model_of,
    print_json,
    print_table,
    progress_bar,
    reads_data,
    warn,
)
from dashboard.cli.interrupts import interruptibly
from dashboard.cli.report import write_report
from dashboard.cli.results import print_results, results_record
from dashboard.cli.resuming import check_resumes, open_to_resume, saving_if_stopped

if TYPE_CHECKING:
    import xarray as xr

    from engine import FoldResult, Model, Study, Validation
    from engine.study.study import Estimates

_MODEL_HELP = "A preset (see 'krigeboard models') or a TOML file of settings."
_SCHEME_HELP = (
    "A place with no monitor: site (default), site-folds, blocks. Gaps in a record: gaps, times, "
    "loo. The future: forecast. Also random, holdout and own. A survey of over 200 sites has "
    "site-folds as its default."
)


@reads_data()
def fit(
    request: DataArguments,
    model: Annotated[str, typer.Option(metavar="PRESET|FILE", help=_MODEL_HELP)],
    scheme: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="What a model that tunes itself is for; as in cv."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit one model to all of the data and print its parameters."""
    from dashboard.wording import parameter_rows
    from engine.models.demands import fit_demand
    from engine.parallel.admission import admitted
    from engine.validation.tasks import fit_once

    chosen = model_of(model) if scheme is None else _tuned_for(model_of(model), scheme)
    data = request.load()
    with admitted(fit_demand(chosen, data)), progress_bar("Fitting", None):
        result, seconds = interruptibly(fit_once, chosen, data)
    warn(result.notes, "Note")
    if as_json:
        print_json(
            {
                "name": chosen.label,
                "parameters": {row.name: row.value for row in result.parameters},
                "units": {row.name: row.unit for row in result.parameters},
                "standard_errors": {row.name: row.standard_error for row in result.parameters},
                "objective": result.objective,
                "objective_name": result.objective_name,
                **result.criteria,
                "converged": result.converged,
                "seconds": seconds,
                "notes": result.notes,
            }
        )
    else:
        print_table(parameter_rows(result) or [("This model has no parameters.",)], right=[1])


@reads_data(required=False)
def cv(
    request: DataArguments,
    model: Annotated[
        list[str] | None, typer.Option(metavar="PRESET|FILE", help=f"{_MODEL_HELP} Repeatable.")
    ] = None,
    scheme: Annotated[str | None, typer.Option(metavar="NAME", help=_SCHEME_HELP)] = None,
    folds: Annotated[
        int | None, typer.Option(metavar="K", help="Default: 10, or 20 forecast origins.")
    ] = None,
    refit: Annotated[
        bool | None, typer.Option(help="Estimate parameters again in each fold. Default: refit.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="For the random folds. Default: 0.")
    ] = None,
    min_separation: Annotated[
        float | None, typer.Option(metavar="KM", help="Closer sites share a fold. Default: 0.1.")
    ] = None,
    buffer: Annotated[
        float | None, typer.Option(metavar="KM", help="Also hide sites this near a held-out one.")
    ] = None,
    gap_length: Annotated[
        int | None, typer.Option(metavar="STEPS", help="For gaps: the length of each.")
    ] = None,
    horizon: Annotated[
        int | None, typer.Option(metavar="STEPS", help="For forecast: how far ahead.")
    ] = None,
    groups: Annotated[
        str | None, typer.Option(metavar="NAME", help="A column that gives the folds.")
    ] = None,
    other_variables: Annotated[
        str | None,
        typer.Option(
            metavar="hidden|kept",
            help="For cokriging: the other variables where a value is held out. Default: hidden "
            "with a whole site, and kept in a gap.",
        ),
    ] = None,
    holdout: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Values to predict, read as DATA is.")
    ] = None,
    score: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="For the verdict: rmse, mae, crps, interval_score or log_score. Default: rmse, "
            "or mae where a few misses dominate.",
        ),
    ] = None,
    limit: Annotated[
        float | None, typer.Option(metavar="VALUE", help="Score the warnings of values above this.")
    ] = None,
    as_json: Json = False,
    predictions: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the held-out predictions.")
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="STUDY.nc", help="Write the study, to reopen or report.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write the report.")
    ] = None,
    resume: Annotated[
        Path | None,
        typer.Option(
            metavar="STUDY.nc",
            help="Keep this study's finished folds. It also supplies DATA, the models and the "
            "scheme, unless they are given.",
        ),
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Cross-validate models on the same folds and rank them."""
    import engine
    from engine.data.dataset import is_survey
    from engine.folds.making import default_scheme, make_scheme
    from engine.io.writing.atomic import write_csv
    from engine.validation.verdict import RANDOM_FOLDS_WARNING

    if resume is None and not (request.data and model):
        fail("Give DATA and at least one --model, or a study to go on from with --resume.")
    if not request.data and (request.options or holdout):
        fail("A study's data have been read already, so it takes no reading options or --holdout.")
    chosen = [model_of(entry) for entry in model or ()]
    settings = {
        "folds": folds,
        "seed": seed,
        "min_separation": min_separation,
        "buffer": buffer,
        "gap_length": gap_length,
        "horizon": horizon,
        "groups": groups,
        "other_variables": other_variables,
    }
    settings = {name: value for name, value in settings.items() if value is not None}
    validation_scheme = make_scheme(scheme or ("holdout" if holdout else "site"), **settings)
    if holdout and validation_scheme.name != "holdout":
        fail(f"--holdout is a scheme of its own, so it cannot go with '{validation_scheme.name}'.")
    _check_scoring(score, limit)
    inputs = [*request.data, *(model or ()), request.options.get("sites", ""), holdout or ""]
    check_outputs((predictions, save, report), inputs)
    check_outputs((predictions, report), [resume or ""])
    resumed = open_to_resume(resume) if resume else None
    earlier = resumed.validation if resumed else None
    data = resumed.data if resumed and not request.data else request.load()
    if holdout:
        data = engine.add_holdout(data, _read_holdout(data, holdout, request))
    if scheme is None and validation_scheme.name == "site":
        validation_scheme = make_scheme(default_scheme(data).name, **settings)
    if earlier and not chosen:
        chosen = [each.replace(name=name) for name, each in earlier.models.items()]
    keeps_folds = earlier and not (scheme or holdout or settings)
    plan = engine.plan_validation(
        data,
        chosen,
        earlier.setup.folds if earlier and keeps_folds else validation_scheme,
        refit=(earlier.refit if earlier else True) if refit is None else refit,
        resume=earlier,
    )
    if resume and earlier:
        check_resumes(plan, earlier, resume)
    warn(f"{name} does not apply. {why}" for name, why in plan.excluded.items())
    if plan.setup.scheme.name == "random" and not is_survey(data):
        warn([RANDOM_FOLDS_WARNING])
    blank = _blank_study(plan, resumed or request.as_source_of(engine.Study(data), holdout))
    score = score or blank.story.asked_score
    limit = blank.story.limit if limit is None else limit
    story, results = blank.story.replace(limit=limit).asking_for(score), list(plan.results)

    def so_far() -> "Validation":
        return replace(plan, results=tuple(results))

    with saving_if_stopped(lambda: replace(blank, validation=so_far(), story=story), save):
        _run_folds(plan, scheduler, results.append)
        result = so_far()
        warn(result.problems)
        warn(result.notes, "Note")
        if as_json:
            print_json(results_record(result, chosen, score, limit))
        else:
            print_results(result, score, limit)
        if predictions is not None:
            write_csv(result.predictions, predictions)
        if save or report:
            study = replace(blank, validation=result, story=story, estimates=_estimates(result))
        if save:
            engine.save_study(study, save)
    if report:
        with nullcontext() if save else saving_if_stopped(lambda: study, None):
            write_report(study, report)
    if not result.scores["n"].any():
        fail("There is no value that the models predicted; the warnings above give the cause.")


def _run_folds(
    plan: "Validation", scheduler: str | None, keep: Callable[["FoldResult"], None]
) -> None:
    from engine import stream_validation

    total = plan.n_folds * len(plan.models) - len(plan.results)
    with (
        cluster_at(scheduler) as pool,
        progress_bar("Validating", total) as advance,
        closing(stream_validation(plan, executor=pool)) as stream,
    ):
        for result in stream:
            keep(result)
            advance()


def _blank_study(plan: "Validation", source: "Study") -> "Study":
    """A study of the plan's models, with no results but all else that `source` says of the data."""
    return replace(
        source,
        data=plan.setup.data,
        models=plan.models,
        ticked=None,
        scheme=None,
        estimates={},
        surface=None,
    )


def _estimates(result: "Validation") -> dict[str, "Estimates"]:
    """Each model's estimates from all of the data."""
    from engine import KrigeboardError
    from engine.models.demands import admitted_fit
    from engine.study.study import Estimates

    data, estimates = result.setup.data, {}
    with progress_bar("Fitting to all values", len(result.models)) as advance:
        for name, model in result.models.items():
            with suppress(KrigeboardError):  # its folds have reported the cause
                fit = interruptibly(admitted_fit, model.aimed_at(result.setup.scheme), data)
                estimates[name] = Estimates.of(fit)
            advance()
    return estimates


def _check_scoring(score: str | None, limit: float | None) -> None:
    from engine.errors import listing
    from engine.validation.scores import RANKING

    if score is not None and score not in RANKING:
        fail(f"Models cannot be ranked by {listing([score])}. Choose from {listing(RANKING)}.")
    if limit is not None and not math.isfinite(limit):
        fail("--limit must be a finite number.")


def _read_holdout(data: "xr.Dataset", path: Path, request: DataArguments) -> "xr.Dataset":
    from engine import load_holdout

    holdout = load_holdout(data, path, **request.options)
    warn(f"In the hold-out file: {warning}" for warning in holdout.attrs["warnings"])
    return holdout


def _tuned_for(model: "Model", name: str) -> "Model":
    from engine.folds.making import make_scheme
    from engine.models.contract import TunedModel

    scheme = make_scheme(name)
    tuned = (
        model.replace(scheme=scheme) if isinstance(model, TunedModel) else model.aimed_at(scheme)
    )
    if tuned == model and not isinstance(model, TunedModel):
        warn([f"{model.label} does not tune itself, so --scheme changes nothing."], "Note")
    return tuned
