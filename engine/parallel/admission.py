"""Admission by memory: work starts if it fits, waits if it will fit, and is refused otherwise.

Work waits in the thread that asks for it and never in a pool's thread, which admitted work may
need in order to finish.
"""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, InvalidStateError
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from engine.errors import KrigeboardError
from engine.parallel.cancellation import Cancelled, checkpoint
from engine.parallel.cluster import Cluster
from engine.parallel.memory import free_memory, memory_text, return_freed_memory
from engine.parallel.processes import Processes, kill_processes
from engine.parallel.threads import capacity

REFUSAL = "There is not enough memory"
# The rest is left for whatever has no estimate, such as drawing and saving.
_USABLE_SHARE = 0.9
_POLL_SECONDS, _AMPLE = 0.25, 10
# What a worker process takes once it has imported the engine.
_PROCESS_BYTES = 300_000_000

# Called with True again and again during a wait, which it can end by raising; then with False.
WaitListener = Callable[[bool], None]
_listener: ContextVar[WaitListener] = ContextVar("listener", default=lambda _: None)
_is_admitted = ContextVar("is_admitted", default=False)


class MemoryShortageError(KrigeboardError):
    """The error for work that would not fit in memory even if it ran alone."""


@dataclass(frozen=True, eq=False)
class Demand:
    """The bytes that some work takes at its peak, with words for a refusal.

    `purpose` completes "There is not enough memory to". An `overhead` is memory that may have been
    taken already, so it can make work wait but never has it refused.
    """

    size: float
    purpose: str
    remedy: str
    overhead: float = 0.0


class MemoryBudget:
    """The work that is running in this process and its workers, and the work that waits its turn.

    `measure` gives the bytes that are free now. It cannot tell how much running work has yet to
    take, so all of that work's demand is set aside.
    """

    def __init__(self, measure: Callable[[], int] = free_memory) -> None:
        self.measure = measure
        self._changed = threading.Condition()
        self._running: list[Demand] = []
        self._waiting: list[Demand] = []
        self._measured, self._measured_at = 0, 0.0

    def try_acquire(self, demand: Demand) -> bool:
        """Admit work if it can start now. Raises `MemoryShortageError` if it never could."""
        with self._changed:
            reserved = sum(other.size + other.overhead for other in self._running)
            needed = demand.size + demand.overhead
            free = _USABLE_SHARE * self._measure_unless_ample(reserved + needed)
            # Returning memory is slow, so waiting work does not try it each time that it asks.
            if needed > free + (reserved if demand in self._waiting else -reserved):
                return_freed_memory()
                free = _USABLE_SHARE * self.measure()
            if demand.size > free and not self._running and not demand.overhead:
                kill_processes()  # they are idle, and start again when they are wanted
                free = _USABLE_SHARE * self.measure()
            if demand.size > free + reserved:
                raise MemoryShortageError(
                    f"{REFUSAL} to {demand.purpose}: that needs about {memory_text(demand.size)}, "
                    f"and {'at most ' if reserved else ''}{memory_text(free + reserved)} can be "
                    f"had. {demand.remedy}"
                )
            place = self._waiting.index(demand) if demand in self._waiting else len(self._waiting)
            if self._running:
                # Work may pass the queue only if it is small, or large work would wait for ever.
                fits = needed <= (free - reserved) * (0.25 if place else 1)
            else:
                fits = not place
            if fits:
                self._running.append(demand)
            return fits

    def _measure_unless_ample(self, needed: float) -> int:
        """Measuring takes as long as a quick fold, so tasks share a recent, ample figure."""
        is_recent = self._running and time.monotonic() < self._measured_at + _POLL_SECONDS
        if not (is_recent and self._measured > _AMPLE * needed):
            self._measured, self._measured_at = self.measure(), time.monotonic()
        return self._measured

    def acquire(self, demand: Demand, listener: WaitListener) -> None:
        """Admit work, waiting if need be for earlier work to finish. The wait can be cancelled."""
        with self._changed:
            if self.try_acquire(demand):
                return
            self._waiting.append(demand)
        try:
            while True:
                checkpoint()
                listener(True)
                with self._changed:
                    if self.try_acquire(demand):
                        return
                    self._changed.wait(_POLL_SECONDS)
        finally:
            with self._changed:
                self._waiting.remove(demand)
                self._changed.notify_all()
            listener(False)

    def release(self, demand: Demand) -> None:
        """Say that admitted work has ended."""
        with self._changed:
            self._running.remove(demand)
            self._changed.notify_all()


BUDGET = MemoryBudget()


@contextmanager
def admitted(demand: Demand) -> Iterator[None]:
    """Run a block once its memory is free. Within such a block, further work counts as its part."""
    if _is_admitted.get():
        yield
        return
    budget = BUDGET
    budget.acquire(demand, _listener.get())
    token = _is_admitted.set(True)
    try:
        yield
    finally:
        _is_admitted.reset(token)
        budget.release(demand)


@contextmanager
def reporting_waits(listener: WaitListener) -> Iterator[None]:
    """Tell `listener` whenever work that this thread asks for has to wait for memory."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def with_admission(pool: Executor, demand_of: Callable[..., Demand]) -> Executor:
    """A view of `pool` that hands a task over only once it is admitted.

    `demand_of` is called with the task's arguments. A cluster minds the memory of its own machines.
    """
    if isinstance(pool, Cluster) or _is_admitted.get():
        return pool
    return _AdmittingExecutor(pool, demand_of)


class _AdmittingExecutor(Executor):
    """`submit` never blocks. The future of a task that is refused holds the refusal."""

    def __init__(self, pool: Executor, demand_of: Callable[..., Demand]) -> None:
        self.capacity = capacity(pool)
        self._pool, self._demand_of, self._budget = pool, demand_of, BUDGET
        self._started: set[Demand] = set()

    def submit(
        self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any
    ) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            overhead = _PROCESS_BYTES if isinstance(self._pool, Processes) else 0
            demand = replace(self._demand_of(*arguments), overhead=overhead)
            can_start = self._budget.try_acquire(demand)
        except Exception as error:
            future.set_exception(error)
            return future
        submit = partial(self._pool.submit, function, *arguments, **keywords)
        if can_start:
            return self._start(submit, demand)
        wait = partial(self._start_when_admitted, submit, demand, future, _listener.get())
        threading.Thread(target=wait, name="admission", daemon=True).start()
        return future

    def _start(self, submit: Callable[[], Future[Any]], demand: Demand) -> Future[Any]:
        def release(_: object = None) -> None:
            self._started.discard(demand)
            self._budget.release(demand)

        self._started.add(demand)
        try:
            task = submit()
        except BaseException:
            release()
            raise
        task.add_done_callback(release)
        return task

    def _start_when_admitted(
        self,
        submit: Callable[[], Future[Any]],
        demand: Demand,
        future: Future[Any],
        listener: WaitListener,
    ) -> None:
        def unless_cancelled(is_waiting: bool) -> None:
            if is_waiting and future.cancelled():
                raise CancelledError
            listener(is_waiting and not self._started)  # waiting for its own kind is progress

        try:
            self._budget.acquire(demand, unless_cancelled)
            task = self._start(submit, demand)
        except (Exception, Cancelled) as error:
            with suppress(InvalidStateError):
                future.set_exception(error)
        else:
            future.add_done_callback(lambda _: future.cancelled() and task.cancel())
            task.add_done_callback(partial(_copy_outcome, future))


def _copy_outcome(future: Future[Any], task: Future[Any]) -> None:
    with suppress(InvalidStateError):  # cancelled meanwhile
        if task.cancelled():
            future.cancel()
        elif (error := task.exception()) is not None:
            future.set_exception(error)
        else:
            future.set_result(task.result())
