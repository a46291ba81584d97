"""A validation run: what was asked, how far it has come, and the thread that drives it."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import xarray as xr
from pydantic import Field

from dashboard.state.background import WORKERS, Background
from dashboard.wording import duration
from engine import FoldResult, Model, Validation, plan_validation
from engine.analysis.search import stream_searches_last
from engine.errors import counted, explain
from engine.folds.scheme import Scheme
from engine.settings import Settings

# Plots are redrawn no more often than this, however fast folds arrive.
_PAUSE_SECONDS = 0.4


class Plan(Settings):
    """How models are to be validated."""

    scheme: Scheme = Scheme()
    refit: bool = Field(
        default=True,
        title="Refit in each fold",
        description="Estimate parameters without the held-out values. Off is faster, but flatters.",
    )


@dataclass(eq=False)
class Feed:
    """The results up to this moment. The run's thread calls `listener` after each."""

    results: list[FoldResult] = field(default_factory=list)
    listener: Callable[[], None] = lambda: None


@dataclass(frozen=True, eq=False)
class Run:
    """A snapshot. All snapshots of one run share its `cancel` event and its `feed`.

    `kept` counts the results that were taken over from an earlier run. A run `is_restored` if it
    came from a study.
    """

    data: xr.Dataset
    models: tuple[Model, ...]
    plan: Plan
    validation: Validation
    seconds: float = 0.0
    kept: int = 0
    running: bool = True
    error: str = ""
    cancel: threading.Event = field(default_factory=threading.Event)
    feed: Feed = field(default_factory=Feed)
    is_restored: bool = False

    @property
    def total(self) -> int:
        """The number of results that make the run complete."""
        return self.validation.n_folds * len(self.validation.models)

    @property
    def seconds_left(self) -> float | None:
        """Extrapolated from the pace so far, once every model has finished a fold."""
        new, scores = self.validation.results[self.kept :], self.validation.scores
        if len(scores) < len(self.validation.models) or len(new) <= len(self.models):
            return None
        work_left = (scores["seconds"] * (self.validation.n_folds / scores["folds"] - 1)).sum()
        return float(self.seconds * work_left / max(sum(result.seconds for result in new), 1e-9))


def start(
    data: xr.Dataset,
    models: tuple[Model, ...],
    plan: Plan,
    background: Background,
    show: Callable[[Run], None],
    earlier: Run | None = None,
) -> Run:
    """Begin a run, with the folds of an `earlier` one that still hold.

    `show` is called on the event loop with each newer snapshot.
    """
    resume = earlier.validation if earlier and earlier.data is data else None
    # A study's folds are those it stored, which the scheme may no longer give.
    folds = resume.setup.folds if resume and resume.setup.scheme == plan.scheme else plan.scheme
    validation = plan_validation(data, models, folds, refit=plan.refit, resume=resume)
    run = Run(data, models, plan, validation, kept=len(validation.results))
    threading.Thread(target=_Driver(run, background, show).drive, name="run", daemon=True).start()
    return run


class _Driver:
    """Collects folds, and reports whenever the tab has finished drawing the last report."""

    def __init__(self, run: Run, background: Background, show: Callable[[Run], None]) -> None:
        self.run, self.background, self.show = run, background, show
        self.results = run.feed.results = list(run.validation.results)
        self.began = self.ready_at = time.monotonic()

    def drive(self) -> None:
        run, error = self.run, ""
        try:
            pools = WORKERS.pool, WORKERS.searches
            for result in stream_searches_last(run.validation, *pools, run.cancel):
                self.results.append(result)
                run.feed.listener()
                if self.background.tab_is_closed:
                    run.cancel.set()
                elif time.monotonic() >= self.ready_at:
                    self._report(running=True)
        except Exception as failure:
            error = explain(failure)
        self._report(running=False, error=error)

    def _report(self, running: bool, error: str = "") -> None:
        began, self.ready_at = time.monotonic(), float("inf")
        validation = replace(self.run.validation, results=tuple(self.results))
        _ = validation.scores, validation.verdict()  # worked out here, to spare the event loop
        snapshot = replace(
            self.run,
            validation=validation,
            seconds=began - self.began,
            running=running,
            error=error,
        )

        def drawn() -> None:
            now = time.monotonic()
            self.ready_at = now + max(_PAUSE_SECONDS, 1.5 * (now - began))

        def draw() -> None:
            self.show(snapshot)
            self.background.post(drawn)  # queued behind the updates that were just set off

        self.background.post(draw)


def run_status(run: Run | None) -> str:
    """How far a run has come, in words."""
    if run is None:
        return "Not run yet."
    count = f"{len(run.validation.results):,} of {run.total:,} folds"
    if run.running:
        left = run.seconds_left
        return count + ("" if left is None else f", about {duration(left)} left")
    if run.is_restored:
        return f"Restored {count}." + (
            " Run goes on from there." if not run.validation.complete else ""
        )
    if run.validation.complete:
        kept = f" {run.kept:,} were kept from before." if run.kept else ""
        return f"Finished {counted(run.total, 'fold')} in {duration(run.seconds)}.{kept}"
    return f"Cancelled after {count}. Run goes on from there."
