"""Timing and printing."""

from collections.abc import Callable

from benchmarks.peers.clock import timed


def report(work: str, job: Callable[[], object], repeats: int = 3) -> None:
    """Print a table row with the median time of a job, after one run that compiles it."""
    print(f"| {work} | {timed(job, repeats)[0]:.3g} s |", flush=True)
