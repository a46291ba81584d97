"""One stopwatch for both sides. The peers' environment imports it, so it needs no package."""

import statistics
import time
from collections.abc import Callable
from typing import TypeVar

Answer = TypeVar("Answer")


def timed(job: Callable[[], Answer], repeats: int = 3, warm: bool = True) -> tuple[float, Answer]:
    """The median seconds of a job, and its answer. If `warm`, one untimed run compiles it."""
    if warm:
        job()
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = job()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), answer
