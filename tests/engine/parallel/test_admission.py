import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from engine.parallel import admission
from engine.parallel.admission import (
    Demand,
    MemoryBudget,
    MemoryShortageError,
    admitted,
    reporting_waits,
    with_admission,
)
from engine.parallel.cancellation import Cancelled, run_cancellable

MB = 1e6


def demand(megabytes, **more):
    return Demand(megabytes * MB, "fit 'x'", "Use less.", **more)


@pytest.fixture(autouse=True)
def budget(monkeypatch):
    """900 MB can be used. Every test must give back all that it took."""
    monkeypatch.setattr(admission, "BUDGET", budget := MemoryBudget(lambda: 1_000 * MB))
    monkeypatch.setattr(admission, "_POLL_SECONDS", 0.005)
    yield budget
    until(lambda: not budget._running and not budget._waiting)


def until(check):
    deadline = time.monotonic() + 60
    while not check():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def test_what_can_never_fit_is_refused_with_both_figures_and_a_remedy():
    with pytest.raises(MemoryShortageError) as refusal, admitted(demand(2_500)):
        pass
    assert str(refusal.value) == (
        "There is not enough memory to fit 'x': that needs about 2.5 GB, and 900 MB can be had. "
        "Use less."
    )


@pytest.mark.parametrize("remedy", ["return_freed_memory", "kill_processes"])
def test_idle_memory_is_returned_before_work_is_refused(budget, monkeypatch, remedy):
    def returned():
        budget.measure = lambda: 3_000 * MB

    monkeypatch.setattr(admission, remedy, returned)
    with admitted(large := demand(2_500)):
        assert budget._running == [large]


def test_busy_processes_are_never_ended_to_make_room(budget, monkeypatch):
    monkeypatch.setattr(admission, "kill_processes", pytest.fail)
    with admitted(demand(100)), pytest.raises(MemoryShortageError):
        budget.try_acquire(demand(2_500))


def test_a_wait_can_be_cancelled(budget):
    with admitted(demand(800)), pytest.raises(Cancelled):
        run_cancellable(lambda: True, budget.acquire, demand(500), lambda _: None)


def test_work_waits_for_earlier_work_and_only_small_work_passes_it(budget):
    heard = []

    def later():
        with reporting_waits(heard.append), admitted(demand(600)):
            return "done"

    with ThreadPoolExecutor(1) as pool:
        with admitted(demand(500)):
            future = pool.submit(later)
            until(lambda: heard)
            assert not budget.try_acquire(demand(300))
            small = demand(50)
            assert budget.try_acquire(small)
            budget.release(small)
            assert not future.done()
        assert future.result() == "done"
    assert (heard[0], heard[-1]) == (True, False)


def test_waiting_work_is_refused_if_the_memory_does_not_come_back(budget):
    with ThreadPoolExecutor(1) as pool, admitted(demand(800)):
        budget.measure = lambda: 200 * MB
        future = with_admission_elsewhere(pool, 600)
    assert isinstance(future.exception(), MemoryShortageError)


def with_admission_elsewhere(pool, megabytes):
    """Submitted as by another tab's thread."""
    return pool.submit(lambda: with_admission(pool, demand).submit(float, megabytes)).result()


def test_a_listener_can_end_the_wait(budget):
    def give_up(is_waiting):
        if is_waiting:
            raise TimeoutError

    first = demand(800)
    assert budget.try_acquire(first)
    with pytest.raises(TimeoutError), reporting_waits(give_up), admitted(demand(800)):
        pass
    budget.release(first)


def test_work_within_admitted_work_does_not_wait_for_it():
    with ThreadPoolExecutor(1) as pool, admitted(demand(800)), admitted(demand(800)):
        assert with_admission(pool, demand).submit(float, 800).result() == 800


def test_an_overhead_makes_work_wait_but_never_has_it_refused(budget):
    first = demand(100, overhead=5_000 * MB)
    assert budget.try_acquire(first)
    assert not budget.try_acquire(demand(100))
    budget.release(first)


def test_a_waiting_task_takes_no_thread_of_the_pool_and_can_be_cancelled(budget):
    ran = []
    with ThreadPoolExecutor(1) as pool:
        first = demand(800)
        assert budget.try_acquire(first)
        kept, dropped = (with_admission(pool, demand).submit(ran.append, n) for n in (500, 501))
        assert pool.submit(int, "7").result() == 7
        assert dropped.cancel()
        until(lambda: [each.size for each in budget._waiting] == [500 * MB])
        budget.release(first)
        kept.result()
    assert ran == [500]


def test_tasks_never_take_more_than_there_is_and_all_have_an_outcome():
    sizes, lock, running, peaks = (
        np.random.default_rng(0).uniform(1, 1_000, 60),
        threading.Lock(),
        [],
        [],
    )

    def task(size):
        with lock:
            running.append(size)
            peaks.append(sum(running))
        time.sleep(0.002)
        with lock:
            running.remove(size)
        return 1 / int(size > 100)

    with ThreadPoolExecutor(6) as pool:
        futures = [with_admission(pool, demand).submit(task, size) for size in sizes]
        errors = [type(future.exception()) for future in futures]
    assert max(peaks) <= 900
    assert errors == [
        MemoryShortageError if size > 900 else type(None) if size > 100 else ZeroDivisionError
        for size in sizes
    ]
