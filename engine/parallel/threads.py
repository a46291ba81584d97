"""The local worker pool's size, and its share of the processor."""

import os
import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

_lock = threading.Lock()
_limits = ExitStack()
_runs = 0


def worker_count() -> int:
    """The cores that this process may use, up to the eight that threads can keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


def capacity(pool: Executor | None) -> int:
    """How many tasks a pool runs at once: what it says, or else as many as there are cores."""
    return int(getattr(pool, "capacity", None) or worker_count())


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep linear algebra from competing with the workers for cores.

    The limit belongs to the process, so it is lifted only when the last of overlapping runs ends.
    """
    global _runs
    with _lock:
        if _runs == 0:
            _limits.enter_context(threadpool_limits(1, user_api="blas"))
        _runs += 1
    try:
        yield
    finally:
        with _lock:
            _runs -= 1
            if _runs == 0:
                _limits.close()
