"""Worker processes, for long fits whose Python code would keep threads waiting for one another."""

import atexit
import gc
import os
import signal
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from engine.errors import FitError
from engine.imports import prepare_imports
from engine.parallel.cancellation import checkpoint, run_cancellable
from engine.parallel.memory import return_freed_memory
from engine.parallel.threads import one_blas_thread, worker_count

_IDLE_SECONDS = 60
_lock = threading.Lock()
_pools: list[Any] = []  # the latest, if any was started
atexit.register(_pools.clear)  # collected any later, a pool finds its own module gone


class Processes(Executor):
    """An executor whose instances all share one pool, with a process for each core.

    The processes start on demand and end when idle. Unlike those of `multiprocessing`, loky's
    processes do not run the user's script again. Cancelling a future stops even a running task, at
    its next `checkpoint`: each task has an empty file, which exists as long as it is wanted.
    """

    def submit(
        self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any
    ) -> Future[Any]:
        handle, ticket = tempfile.mkstemp(prefix="krigeboard-task-")
        os.close(handle)
        future: Future[Any] = Future()
        future.add_done_callback(lambda _: Path(ticket).unlink(missing_ok=True))
        try:
            task = _submit(_run, ticket, partial(function, *arguments, **keywords))
        except BaseException:
            future.cancel()
            raise
        task.add_done_callback(partial(_copy_outcome, future))
        return future


def start_processes(warm_up: Callable[[], object] = int) -> None:
    """Have the processes load the engine now, and one of them call `warm_up`, without waiting."""
    for task in (warm_up, *[int] * (worker_count() - 1)):
        _submit(task)


def kill_processes() -> None:
    """End the processes at once, whatever they are doing."""
    with _lock:
        pool = _pools.pop() if _pools else None
    if pool is not None:
        pool.shutdown(wait=True, kill_workers=True)


def _submit(*call: Any) -> Any:
    """Hand a call to the one pool. Loky's reusable executor would be another for each thread."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    with _lock:
        if _pools:
            with suppress(BrokenProcessPool):
                return _submit_to(_pools[0], call)
        pool = ProcessPoolExecutor(worker_count(), timeout=_IDLE_SECONDS, initializer=_prepare)
        _pools[:] = [pool]
        return _submit_to(pool, call)


def _submit_to(pool: Any, call: tuple[Any, ...]) -> Any:
    if not hasattr(signal, "pthread_sigmask"):
        return pool.submit(*call)
    # A process that starts now inherits the mask, which keeps Ctrl-C from it until `_prepare`.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        return pool.submit(*call)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _prepare() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the main process to act on
    prepare_imports()
    atexit.register(gc.freeze)  # the main process waits for this one to end
    import_module("engine.models")


def _run(ticket: str, work: Callable[[], Any]) -> Any:
    try:
        with one_blas_thread():
            return run_cancellable(lambda: not Path(ticket).exists(), work)
    finally:
        return_freed_memory()


def _copy_outcome(future: Future[Any], task: Future[Any]) -> None:
    from loky import BrokenProcessPool

    with suppress(InvalidStateError):  # cancelled meanwhile
        try:
            checkpoint()  # a task that was killed on the way out has not failed
            future.set_result(task.result())
        except BrokenProcessPool:
            future.set_exception(FitError("Its process died, perhaps for lack of memory."))
        except BaseException as error:
            future.set_exception(error)
