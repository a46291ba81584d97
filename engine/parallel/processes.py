"""Worker processes, for long fits whose Python code would keep threads waiting for one another."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

from engine.parallel.threads import one_blas_thread, worker_count

_IDLE_SECONDS = 60


class Processes(Executor):
    """An executor whose instances all share one pool, with a process for each core.

    The processes start on demand and end when idle. Unlike those of `multiprocessing`, loky's
    processes do not run the user's script again.
    """

    def submit(
        self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any
    ) -> Future[Any]:
        from loky import get_reusable_executor

        pool = get_reusable_executor(worker_count(), timeout=_IDLE_SECONDS)
        future: Future[Any] = pool.submit(_run, function, *arguments, **keywords)
        return future


def _run(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    with one_blas_thread():
        return function(*arguments, **keywords)
