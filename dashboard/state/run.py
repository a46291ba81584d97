"""A validation run: what was asked, how far it has come, and the thread that drives it."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import xarray as xr
from pydantic import Field

from dashboard.control_names import name_controls
from dashboard.state.background import WORKERS, Background
from dashboard.wording import duration
from engine import FoldResult, Model, Validation, plan_validation
from engine.analysis.search import stream_searches_last
from engine.errors import counted, explain
from engine.folds.scheme import Scheme
from engine.parallel.cancellation import Cancelled
from engine.settings import Settings

# Plots are redrawn no more often than this, however fast folds arrive.
_PAUSE_SECONDS = 0.4


class ValidationPlan(Settings):
    """How models are to be validated."""

    scheme: Scheme = Scheme()
    refit: bool = Field(
        default=True,
        title="Refit in each fold",
        description="Estimate parameters without the held-out values. Off is fast but optimistic.",
    )


@dataclass(eq=False)
class ResultStream:
    """The fold results so far. The run's thread calls `listener` after each new one."""

    results: list[FoldResult] = field(default_factory=list)
    listener: Callable[[], None] = lambda: None


@dataclass(frozen=True, eq=False)
class Run:
    """A snapshot of a validation run.

    All snapshots of one run share its `cancel` event and its `stream`. `kept` counts the results
    that were taken over from an earlier run. `is_restored` says that the run came from a study.
    """

    data: xr.Dataset
    models: tuple[Model, ...]
    plan: ValidationPlan
    validation: Validation
    seconds: float = 0.0
    kept: int = 0
    running: bool = True
    error: str = ""
    cancel: threading.Event = field(default_factory=threading.Event)
    stream: ResultStream = field(default_factory=ResultStream)
    is_restored: bool = False

    @property
    def total(self) -> int:
        """The number of results that make the run complete."""
        return self.validation.n_folds * len(self.validation.models)

    @property
    def seconds_left(self) -> float | None:
        """The remaining time at the pace so far; None until every model has finished a fold."""
        new, scores = self.validation.results[self.kept :], self.validation.scores
        if len(scores) < len(self.validation.models) or len(new) <= len(self.models):
            return None
        work_left = (scores["seconds"] * (self.validation.n_folds / scores["folds"] - 1)).sum()
        return float(self.seconds * work_left / max(sum(result.seconds for result in new), 1e-9))


def start_run(
    data: xr.Dataset,
    models: tuple[Model, ...],
    plan: ValidationPlan,
    background: Background,
    show: Callable[[Run], None],
    earlier: Run | None = None,
) -> Run:
    """Start a run in a thread, reusing the folds of an `earlier` one that are still valid.

    `show` is called on the event loop with each newer snapshot.
    """
    resume = earlier.validation if earlier and earlier.data is data else None
    # A study's folds are those it stored, which the scheme may no longer give.
    folds = resume.setup.folds if resume and resume.setup.scheme == plan.scheme else plan.scheme
    validation = plan_validation(data, models, folds, refit=plan.refit, resume=resume)
    run = Run(data, models, plan, validation, kept=len(validation.results))
    threading.Thread(
        target=_RunThread(run, background, show).collect_folds, name="run", daemon=True
    ).start()
    return run


class _RunThread:
    """The body of a run's thread. It sends a snapshot whenever the tab has drawn the last one."""

    def __init__(self, run: Run, background: Background, show: Callable[[Run], None]) -> None:
        self.run, self.background, self.show = run, background, show
        self.results = run.stream.results = list(run.validation.results)
        self.started_at = self.next_report_at = time.monotonic()

    def collect_folds(self) -> None:
        with (
            self.background.showing_waits(lambda: self.background.tab_is_closed),
            suppress(Cancelled),  # the server is stopping
        ):
            self._collect_folds()

    def _collect_folds(self) -> None:
        run, error = self.run, ""
        try:
            pools = WORKERS.pool, WORKERS.searches
            for result in stream_searches_last(run.validation, *pools, run.cancel):
                self.results.append(result)
                run.stream.listener()
                if self.background.tab_is_closed:
                    run.cancel.set()
                elif time.monotonic() >= self.next_report_at:
                    self._report(running=True)
        except Exception as failure:
            error = name_controls(explain(failure))
        self._report(running=False, error=error)

    def _report(self, running: bool, error: str = "") -> None:
        started_at, self.next_report_at = time.monotonic(), float("inf")
        validation = replace(self.run.validation, results=tuple(self.results))
        _ = validation.scores, validation.verdict()  # worked out here, to spare the event loop
        snapshot = replace(
            self.run,
            validation=validation,
            seconds=started_at - self.started_at,
            running=running,
            error=error,
        )

        def drawn() -> None:
            now = time.monotonic()
            self.next_report_at = now + max(_PAUSE_SECONDS, 1.5 * (now - started_at))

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
