"""The size of the local worker pool, and the limit on BLAS threads while it runs."""

import os
import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

_lock = threading.Lock()
_limits = ExitStack()
_active_runs = 0


def worker_count() -> int:
    """The cores that this process may use, up to the eight that threads can keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


def capacity(pool: Executor | None) -> int:
    """How many tasks a pool runs at once: its `capacity` if it has one, else `worker_count()`."""
    return int(getattr(pool, "capacity", None) or worker_count())


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep linear algebra from competing with the workers for cores.

    The limit belongs to the process, so it is lifted only when the last of overlapping runs ends.
    """
    global _active_runs
    with _lock:
        if _active_runs == 0:
            _limits.enter_context(threadpool_limits(1, user_api="blas"))
        _active_runs += 1
    try:
        yield
    finally:
        with _lock:
            _active_runs -= 1
            if _active_runs == 0:
                _limits.close()
