"""Timing and printing."""

import statistics
import time
from collections.abc import Callable


def report(work: str, job: Callable[[], object], repeats: int = 3) -> None:
    """Print a table row with the median time of a job, after one run that compiles it."""
    seconds = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        job()
        seconds.append(time.perf_counter() - start)
    print(f"| {work} | {statistics.median(seconds[1:]):.3g} s |", flush=True)
