"""The streaming runner: hands folds to a pool and yields each result as it finishes."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import xarray as xr

from engine.errors import ClusterError, InputError
from engine.folds.fold import Fold
from engine.folds.given import resembled
from engine.folds.making import make_folds
from engine.folds.scheme import Scheme
from engine.models.contract import Fit, Model, Models, name_models
from engine.parallel.threads import capacity, one_blas_thread, worker_count
from engine.validation.results import Validation
from engine.validation.setup import Setup
from engine.validation.tasks import FoldResult, failed_fold, fit_once, run_fold

Key = TypeVar("Key")
Job = tuple[Key, Callable[..., Any], tuple[Any, ...]]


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
    """Run every model on every fold. `folds` is a scheme, or comes from ``make_folds``.

    With `refit`, everything is learned again without the fold. Otherwise parameters are estimated
    once. The finished folds of `resume` are kept, if its data and folds are the same.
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
    """A validation before its run. Models that cannot answer the question are ``excluded``."""
    if isinstance(folds, str | Scheme):
        folds = make_folds(data, folds)
    else:
        for fold in (folds := list(folds)):
            fold.check_suits(data)
    if len({fold.number for fold in folds}) < max(len(folds), 1):
        raise InputError("Give at least one fold, and each a number of its own.")
    named, scheme = name_models(models), folds[0].scheme
    asked = [scheme, *resembled(data, folds)]
    excluded = {
        name: why
        for name, model in named.items()
        if (why := next(filter(None, (objection(model, data, own) for own in asked)), None))
    }
    if len(excluded) == len(named):
        raise InputError(
            " ".join(f"{name} does not apply. {why}" for name, why in excluded.items())
        )
    named = {name: model for name, model in named.items() if name not in excluded}
    refit, setup = refit and scheme.name != "loo", Setup(data, folds)
    if resume is None or resume.refit != refit or not resume.setup.is_like(setup):
        return Validation(setup, named, refit, (), excluded)
    earlier = {model.replace(name=None): name for name, model in resume.models.items()}
    kept = [
        replace(result, model=name)
        for name, model in named.items()
        for result in resume.results
        if result.model == earlier.get(model.replace(name=None))
    ]
    return Validation(resume.setup, named, refit, tuple(kept), excluded)


def objection(model: Model, data: xr.Dataset, scheme: Scheme) -> str | None:
    """Why a model cannot be validated under a scheme, if it cannot."""
    if scheme.name == "loo" and not model.leaves_one_out:
        return (
            model.objection(data, scheme)
            or "It has no quick way to leave single values out. Use gaps instead."
        )
    return model.objection(data, scheme)


def stream_validation(
    validation: Validation,
    *,
    executor: Executor | None = None,
    cancel: threading.Event | None = None,
) -> Generator[FoldResult, None, None]:
    """Yield the results that a planned validation still lacks, in the order that they finish.

    A failure becomes a result, and the other folds go on. Setting `cancel` or closing the
    generator stops the run.
    """
    data, folds, cancel = validation.setup.data, validation.setup.folds, cancel or threading.Event()
    done = {(result.model, result.fold) for result in validation.results}
    wanted = [
        (name, fold)
        for fold in folds
        for name in validation.models
        if (name, fold.number) not in done
    ]
    models = {name: validation.models[name].aimed_at(validation.setup.scheme) for name, _ in wanted}
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        pool = executor or stack.enter_context(ThreadPoolExecutor(worker_count()))
        sources: dict[str, Model | Fit] = dict(models)
        shared_seconds = dict.fromkeys(models, 0.0)
        origins = [fold for fold in folds if fold.origin is not None]
        known = min(origins, key=lambda fold: fold.origin or 0).training(data) if origins else data
        fits = [
            (name, fit_once, (model, known))
            for name, model in models.items()
            if not validation.refit
        ]
        for name, future in _as_finished(pool, fits, cancel):
            try:
                sources[name], shared_seconds[name] = future.result()
            except Exception as error:
                del sources[name]
                yield from (
                    failed_fold(name, data, fold, error) for own, fold in wanted if own == name
                )
        jobs = (
            ((name, fold), run_fold, (name, sources[name], data, fold))
            for name, fold in wanted
            if name in sources
        )
        for (name, fold), future in _as_finished(pool, jobs, cancel):
            try:
                result = future.result()
            except Exception as error:
                result = failed_fold(name, data, fold, error)
            yield replace(result, seconds=result.seconds + shared_seconds[name] / len(folds))


def _as_finished(
    pool: Executor, jobs: Iterable[Job[Key]], cancel: threading.Event
) -> Iterator[tuple[Key, Future[Any]]]:
    """Hand over only a few jobs at a time, so that Cancel is prompt and a pool can be shared."""
    waiting, most = iter(jobs), capacity(pool)
    running: dict[Future[Any], Key] = {}
    finished: SimpleQueue[Future[Any]] = SimpleQueue()
    try:
        while not cancel.is_set():
            while len(running) <= most and (job := next(waiting, None)):
                key, function, arguments = job
                future = pool.submit(function, *arguments)
                running[future] = key
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                future = finished.get(timeout=0.1)
            except Empty:
                continue
            if not future.cancelled() and isinstance(lost := future.exception(), ClusterError):
                raise lost  # no fault of the fold, which a resumed run should try again
            yield running.pop(future), future
    finally:
        for future in running:
            future.cancel()
