import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import engine
from engine.parallel.cancellation import Cancelled, checkpoint, run_cancellable
from engine.parallel.processes import Processes
from engine.parallel.threads import worker_count
from engine.validation import runner

DATA = engine.load("midwest-ozone").isel(site=slice(20), time=slice(30))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def endless(folder):
    Path(folder, "started").touch()
    try:
        wait_for(checkpoint)
    except Cancelled:
        Path(folder, "stopped").touch()
        raise


@pytest.mark.parametrize(
    "preset",
    ["auto", "anomalies", "basis", "gam", "gneiting", "state-space", "vector-autoregression"],
)
def test_a_fit_can_be_stopped_on_its_way(preset):
    answers = iter([False, False, True])
    with pytest.raises(Cancelled):
        run_cancellable(answers.__next__, engine.make_model(preset).fit, DATA)
    checkpoint()  # other work in this thread is not affected


@pytest.mark.parametrize("preset", ["glmm", "cokriging"])
def test_a_fit_of_counts_or_of_several_variables_can_be_stopped(preset):
    answers, counts = iter([False, False, True]), DATA.assign(value=DATA["value"].round())
    with pytest.raises(Cancelled):
        run_cancellable(answers.__next__, engine.make_model(preset).fit, counts)


def test_a_part_ends_with_the_work_that_it_belongs_to():
    with pytest.raises(Cancelled):
        run_cancellable(lambda: True, run_cancellable, lambda: False, checkpoint)


def test_cancelling_a_validation_stops_its_running_fits(tmp_path):
    class Endless(engine.Model):
        preset, title, description = "endless", "Endless", "Never ends."

        def fit(self, data):
            endless(tmp_path)

    cancel, plan = threading.Event(), engine.plan_validation(DATA, Endless(), "site-folds")
    with ThreadPoolExecutor(1) as watcher, ThreadPoolExecutor(2) as pool:
        watcher.submit(lambda: (wait_for((tmp_path / "started").exists), cancel.set()))
        assert list(engine.stream_validation(plan, executor=pool, cancel=cancel)) == []
    assert (tmp_path / "stopped").exists()


@pytest.mark.processes
def test_cancelling_stops_a_task_in_another_process(tmp_path):
    future = Processes().submit(endless, tmp_path)
    wait_for((tmp_path / "started").exists)
    assert future.cancel()
    wait_for((tmp_path / "stopped").exists)


@pytest.mark.processes
def test_a_process_that_dies_is_explained_and_replaced():
    with pytest.raises(engine.FitError, match="Its process died"):
        Processes().submit(os._exit, 1).result()
    assert Processes().submit(abs, -2).result() == 2


@pytest.mark.processes
def test_all_threads_share_the_same_processes():
    pids = set()
    for _ in range(worker_count() + 1):
        with ThreadPoolExecutor(1) as thread:
            pids.add(thread.submit(Processes().submit, os.getpid).result().result())
    assert len(pids) <= worker_count()


@pytest.mark.processes
def test_processes_give_the_same_scores_as_threads(monkeypatch):
    folds = engine.make_folds(DATA, "site-folds", folds=2)
    in_threads = engine.cross_validate(DATA, "anomalies", folds).scores["rmse"]
    monkeypatch.setattr(runner, "_repays_processes", lambda *_: True)
    assert engine.cross_validate(DATA, "anomalies", folds).scores["rmse"].equals(in_threads)
