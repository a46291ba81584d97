"""The streaming runner: hands folds to a pool and yields each result as it finishes."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import xarray as xr

from engine.errors import ClusterError, InputError
from engine.folds.fold import Fold
from engine.folds.given import equivalent_schemes
from engine.folds.making import make_folds
from engine.folds.scheme import Scheme, instead_of_loo
from engine.models import BUILT_IN
from engine.models.contract import Fit, Model
from engine.models.demands import validation_demands
from engine.models.registry import Models, name_models
from engine.parallel.admission import REFUSAL, Demand, with_admission
from engine.parallel.cancellation import checkpoint, run_cancellable
from engine.parallel.processes import Processes
from engine.parallel.threads import capacity, one_blas_thread, worker_count
from engine.validation.results import Validation
from engine.validation.setup import ValidationSetup
from engine.validation.tasks import FoldResult, failed_fold, fit_once, run_fold

Key = TypeVar("Key")
Job = tuple[Key, Callable[..., Any], tuple[Any, ...]]
_NOMINAL_VALUES, _MIN_SECONDS_FOR_PROCESSES = 10_000, 8


def cross_validate(
    data: xr.Dataset,
    models: Models,
    folds: Sequence[Fold] | Scheme | str = "site",
    *,
    refit: bool = True,
    resume: Validation | None = None,
    executor: Executor | None = None,
    on_result: Callable[[FoldResult], object] | None = None,
) -> Validation:
    """Cross-validate models: predict each fold from the rest of the data.

    A model that does not apply to the scheme is listed in the result's `excluded`. A fold that
    fails is recorded with its cause, and the others go on.

    Parameters
    ----------
    data : xarray.Dataset
        Values by time and site, as from `load` or `make_dataset`.
    models : Model, str or sequence of them
        Models from `make_model`, or the names of presets. A repeated name gets a number.
    folds : str, Scheme or sequence of Fold, default "site"
        A scheme, its name, or folds from `make_folds`. The default leaves out one site at a time.
    refit : bool, default True
        Whether everything is estimated again in each fold. If false, the parameters are estimated
        once from all data, or for forecasts from the data up to the first origin. That is faster,
        but slightly optimistic. The scheme `"loo"` never refits.
    resume : Validation, optional
        An earlier validation. If it has the same data, folds and `refit`, its finished folds are
        kept for each model with the same settings.
    executor : concurrent.futures.Executor, optional
        Where the folds run, such as a `Cluster`. By default they run in local threads, or in local
        processes if that is faster.
    on_result : callable, optional
        Called with each `FoldResult` as it finishes.

    Returns
    -------
    Validation
        The held-out predictions, with their scores and a verdict.

    Raises
    ------
    InputError
        If no model applies, or the folds do not suit the data.
    ClusterError
        If the connection to a cluster is lost.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(site=slice(20), time=slice(10))
    >>> folds = engine.make_folds(data, "site-folds", folds=3)
    >>> validation = engine.cross_validate(data, ["mean", "nearest"], folds)
    >>> validation.scores["mae"].round(1).to_dict()
    {'nearest': 6.2, 'mean': 12.2}
    """
    validation = plan_validation(data, models, folds, refit=refit, resume=resume)
    results = list(validation.results)
    for result in stream_validation(validation, executor=executor):
        results.append(result)
        if on_result is not None:
            on_result(result)
    return replace(validation, results=tuple(results))


def plan_validation(
    data: xr.Dataset,
    models: Models,
    folds: Sequence[Fold] | Scheme | str = "site",
    *,
    refit: bool = True,
    resume: Validation | None = None,
) -> Validation:
    """Set up a cross-validation without running it. `stream_validation` runs it.

    Parameters
    ----------
    data : xarray.Dataset
        Values by time and site, as from `load` or `make_dataset`.
    models : Model, str or sequence of them
        Models from `make_model`, or the names of presets. A repeated name gets a number.
    folds : str, Scheme or sequence of Fold, default "site"
        A scheme, its name, or folds from `make_folds`. The default leaves out one site at a time.
    refit : bool, default True
        Whether everything is estimated again in each fold. If false, the parameters are estimated
        once from all data, or for forecasts from the data up to the first origin. That is faster,
        but slightly optimistic. The scheme `"loo"` never refits.
    resume : Validation, optional
        An earlier validation. If it has the same data, folds and `refit`, its finished folds are
        kept for each model with the same settings.

    Returns
    -------
    Validation
        It has no results but those kept from `resume`. Models that do not apply to the scheme are
        listed in `excluded`, with the reasons.

    Raises
    ------
    InputError
        If no model applies, or the folds do not suit the data.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone")
    >>> plan = engine.plan_validation(data, ["mean", "site-regression"], "site-folds")
    >>> plan.n_folds, list(plan.models), list(plan.excluded)
    (10, ['mean'], ['site-regression'])
    """
    if isinstance(folds, str | Scheme):
        folds = make_folds(data, folds)
    else:
        for fold in (folds := list(folds)):
            fold.check_suits(data)
    if len({fold.number for fold in folds}) < max(len(folds), 1):
        raise InputError("Give at least one fold, and each a number of its own.")
    named, scheme = name_models(models), folds[0].scheme
    schemes = [scheme, *equivalent_schemes(data, folds)]
    excluded = {
        name: reason
        for name, model in named.items()
        if (reason := next(filter(None, (objection(model, data, each) for each in schemes)), None))
    }
    if len(excluded) == len(named):
        raise InputError(
            " ".join(f"{name} does not apply. {reason}" for name, reason in excluded.items())
        )
    named = {name: model for name, model in named.items() if name not in excluded}
    refit, setup = refit and scheme.name != "loo", ValidationSetup(data, folds)
    if resume is None or resume.refit != refit or not resume.setup.is_like(setup):
        return Validation(setup, named, refit, (), excluded)
    earlier = {model.replace(name=None): name for name, model in resume.models.items()}
    kept = [
        replace(result, model=name)
        for name, model in named.items()
        for result in resume.results
        if result.model == earlier.get(model.replace(name=None))
        and not any(problem.startswith(REFUSAL) for problem in result.problems)
    ]
    return Validation(resume.setup, named, refit, tuple(kept), excluded)


def objection(model: Model, data: xr.Dataset, scheme: Scheme) -> str | None:
    """Why a model cannot be validated under a scheme, if it cannot."""
    if scheme.name == "loo" and not model.leaves_one_out:
        return (
            model.objection(data, scheme)
            or f"It has no quick way to leave single values out. {instead_of_loo(data)}"
        )
    return model.objection(data, scheme)


def stream_validation(
    validation: Validation,
    *,
    executor: Executor | None = None,
    cancel: threading.Event | None = None,
) -> Generator[FoldResult, None, None]:
    """Run the unfinished folds of a validation, and yield each result as it finishes.

    A fold that fails yields a result with its cause in `problems`, and the others go on.

    Parameters
    ----------
    validation : Validation
        A plan from `plan_validation`, or a partial validation. It is not changed.
    executor : concurrent.futures.Executor, optional
        Where the folds run, such as a `Cluster`. By default they run in local threads, or in local
        processes if that is faster.
    cancel : threading.Event, optional
        Setting it stops the run. So does closing the generator.

    Yields
    ------
    FoldResult
        One model's predictions for one fold.

    Raises
    ------
    ClusterError
        If the connection to a cluster is lost.

    Examples
    --------
    >>> import engine
    >>> from dataclasses import replace
    >>> data = engine.load("midwest-ozone").isel(site=slice(20), time=slice(10))
    >>> folds = engine.make_folds(data, "site-folds", folds=3)
    >>> plan = engine.plan_validation(data, "mean", folds)
    >>> results = tuple(engine.stream_validation(plan))
    >>> len(results), replace(plan, results=results).complete
    (3, True)
    """
    data, folds, cancel = validation.setup.data, validation.setup.folds, cancel or threading.Event()
    done = {(result.model, result.fold) for result in validation.results}
    pending = [
        (name, fold)
        for fold in folds
        for name in validation.models
        if (name, fold.number) not in done
    ]
    models = {
        name: validation.models[name].aimed_at(validation.setup.scheme) for name, _ in pending
    }
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        pool = executor or ThreadPoolExecutor(worker_count())
        if executor is None:  # cancelled folds end by themselves, so nobody need wait for them
            stack.callback(pool.shutdown, wait=False)
        demands = validation_demands(data)
        sources: dict[str, Model | Fit] = dict(models)
        shared_seconds = dict.fromkeys(models, 0.0)
        origins = [fold for fold in folds if fold.origin is not None]
        fitting_data = (
            min(origins, key=lambda fold: fold.origin or 0).training(data) if origins else data
        )
        fit_jobs = [
            (name, fit_once, (model, fitting_data))
            for name, model in models.items()
            if not validation.refit
        ]
        for name, future in _as_finished(pool, fit_jobs, demands, cancel):
            try:
                sources[name], shared_seconds[name] = future.result()
            except Exception as error:
                del sources[name]
                yield from (
                    failed_fold(name, data, fold, error) for owner, fold in pending if owner == name
                )
        fold_jobs = (
            ((name, fold), run_fold, (name, sources[name], data, fold))
            for name, fold in pending
            if name in sources
        )
        if executor is None and validation.refit and _repays_processes(data, pending, models):
            pool = Processes()
        for (name, fold), future in _as_finished(pool, fold_jobs, demands, cancel):
            try:
                result = future.result()
            except Exception as error:
                result = failed_fold(name, data, fold, error)
            yield replace(result, seconds=result.seconds + shared_seconds[name] / len(folds))


def _repays_processes(
    data: xr.Dataset, jobs: Sequence[tuple[str, Fold]], models: Mapping[str, Model]
) -> bool:
    """Whether threads would wait for one another for longer than processes take to start."""
    size = max(data["value"].size / _NOMINAL_VALUES, 1)
    seconds = size * sum(models[name].python_seconds for name, _ in jobs)
    is_built_in = all(type(model) in BUILT_IN for model in models.values())
    return is_built_in and worker_count() > 1 and seconds > _MIN_SECONDS_FOR_PROCESSES


def _as_finished(
    pool: Executor,
    jobs: Iterable[Job[Key]],
    demands: Callable[..., Demand],
    cancel: threading.Event,
) -> Iterator[tuple[Key, Future[Any]]]:
    """Yield each job's key and future as it finishes.

    Only a few jobs are submitted at a time, so that cancelling is prompt and a pool can be shared.
    """
    waiting, max_running = iter(jobs), capacity(pool)
    running: dict[Future[Any], Key] = {}
    finished: SimpleQueue[Future[Any]] = SimpleQueue()
    over = threading.Event()
    # Cancelling a future does not stop a thread, as it does a task in another process.
    submit: Callable[..., Future[Any]] = with_admission(pool, demands).submit
    if isinstance(pool, ThreadPoolExecutor):
        submit = partial(submit, run_cancellable, over.is_set)
    try:
        while not cancel.is_set():
            checkpoint()  # the validation may be part of other work
            while len(running) <= max_running and (job := next(waiting, None)):
                key, function, arguments = job
                future = submit(function, *arguments)
                running[future] = key
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                future = finished.get(timeout=0.1)
            except Empty:
                continue
            if not future.cancelled() and isinstance(error := future.exception(), ClusterError):
                raise error  # no fault of the fold, which a resumed run should try again
            yield running.pop(future), future
    finally:
        over.set()
        for future in running:
            future.cancel()
