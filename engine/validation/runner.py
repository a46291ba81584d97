"""The streaming runner: hands folds to a pool and yields each result as it finishes."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import xarray as xr

from engine.errors import InputError
from engine.folds.fold import Fold
from engine.folds.making import make_folds
from engine.models.contract import Fit, Model
from engine.models.registry import make_model
from engine.threads import one_blas_thread, worker_count
from engine.validation.results import Validation
from engine.validation.tasks import FoldResult, failed_fold, fit_once, run_fold

Key = TypeVar("Key")
Job = tuple[Key, Callable[..., Any], tuple[Any, ...]]


def cross_validate(
    data: xr.Dataset,
    models: Sequence[Model | str] | Model | str,
    folds: Sequence[Fold] | str = "site",
    *,
    refit: bool = True,
    executor: Executor | None = None,
    on_result: Callable[[FoldResult], object] | None = None,
) -> Validation:
    """Run every model on every fold. `folds` comes from ``make_folds`` or is a scheme's name."""
    folds = make_folds(data, folds) if isinstance(folds, str) else folds
    results = []
    for result in stream_validation(data, models, folds, refit=refit, executor=executor):
        results.append(result)
        if on_result is not None:
            on_result(result)
    return Validation(tuple(name_models(models)), len(folds), refit, tuple(results))


def stream_validation(
    data: xr.Dataset,
    models: Sequence[Model | str] | Model | str,
    folds: Sequence[Fold] | str = "site",
    *,
    refit: bool = True,
    executor: Executor | None = None,
    cancel: threading.Event | None = None,
) -> Generator[FoldResult, None, None]:
    """Yield one result for each model and fold, in the order that they finish.

    With `refit`, everything is learned again without the fold. Otherwise parameters are estimated
    once, from all values. A failure becomes a result, and the other folds go on. Setting `cancel`
    or closing the generator stops the run.
    """
    named = name_models(models)
    folds = make_folds(data, folds) if isinstance(folds, str) else folds
    cancel = cancel or threading.Event()
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        pool = executor or stack.enter_context(ThreadPoolExecutor(worker_count()))
        sources: dict[str, Model | Fit] = dict(named)
        shared_seconds = dict.fromkeys(named, 0.0)
        fits = [(name, fit_once, (model, data)) for name, model in named.items() if not refit]
        for name, future in _as_finished(pool, fits, cancel):
            try:
                sources[name], shared_seconds[name] = future.result()
            except Exception as error:
                del sources[name]
                yield from (failed_fold(name, data, fold, error) for fold in folds)
        jobs = (
            ((name, fold), run_fold, (name, source, data, fold))
            for fold in folds
            for name, source in sources.items()
        )
        for (name, fold), future in _as_finished(pool, jobs, cancel):
            try:
                result = future.result()
            except Exception as error:
                result = failed_fold(name, data, fold, error)
            yield replace(result, seconds=result.seconds + shared_seconds[name] / len(folds))


def name_models(models: Sequence[Model | str] | Model | str) -> dict[str, Model]:
    """The models by distinct names: a repeated name gets a number."""
    named: dict[str, Model] = {}
    for entry in [models] if isinstance(models, Model | str) else models:
        model = make_model(entry) if isinstance(entry, str) else entry
        name, number = model.label, 1
        while name in named:
            number += 1
            name = f"{model.label} {number}"
        named[name] = model
    if not named:
        raise InputError("Choose at least one model.")
    return named


def _as_finished(
    pool: Executor, jobs: Iterable[Job[Key]], cancel: threading.Event
) -> Iterator[tuple[Key, Future[Any]]]:
    """Hand over only a few jobs at a time, so that Cancel is prompt and a pool can be shared."""
    waiting = iter(jobs)
    running: dict[Future[Any], Key] = {}
    finished: SimpleQueue[Future[Any]] = SimpleQueue()
    try:
        while not cancel.is_set():
            while len(running) <= worker_count() and (job := next(waiting, None)):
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
            yield running.pop(future), future
    finally:
        for future in running:
            future.cancel()
