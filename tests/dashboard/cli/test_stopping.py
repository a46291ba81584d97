import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import psutil
import pytest

import engine
from dashboard.cli import modelling
from engine.validation import runner
from engine.validation.tasks import run_fold
from tests.conftest import ROOT
from tests.dashboard.cli.test_cli import run
from tests.engine.parallel.test_cancellation import wait_for

CV = ("cv", "synthetic-counts", "--model", "mean", "--model", "nearest", "--scheme", "site-folds")


@pytest.fixture(autouse=True)
def temporary_folder(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def scores(result):
    return [(row["name"], row["rmse"], row["folds"]) for row in json.loads(result.stdout)["models"]]


def lose_the_cluster_after(count, monkeypatch):
    def stream(*arguments, **options):
        results = runner.stream_validation(*arguments, **options)
        yield from (next(results) for _ in range(count))
        raise engine.ClusterError("The connection was lost.")

    monkeypatch.setattr(engine, "stream_validation", stream)


@pytest.mark.parametrize("command", [CV, ("cv",)])
def test_folds_outlast_the_scheduler_and_only_the_rest_are_run(tmp_path, monkeypatch, command):
    study, ran = tmp_path / "study.nc", []
    whole = run(*CV, "--json")
    with monkeypatch.context() as patch:
        lose_the_cluster_after(7, patch)
        stopped = run(*CV, "--limit", 3, "--save", study, code=2)
    assert f"7 of 20 folds are finished, and saved in '{study}'" in stopped.stderr
    assert stopped.stderr.endswith("Error: The connection was lost.\n")
    monkeypatch.setattr(runner, "run_fold", lambda *task: ran.append(task) or run_fold(*task))
    resumed = run(*command, "--resume", study, "--save", study, "--json")
    assert (scores(resumed), len(ran)) == (scores(whole), 13)
    saved = engine.open_study(study)
    assert (saved.validation.complete, saved.story.limit) == (True, 3)
    assert (saved.source, list(saved.estimates)) == ("synthetic-counts", ["mean", "nearest"])


def test_without_save_the_folds_go_to_a_private_file_that_is_named(monkeypatch, temporary_folder):
    lose_the_cluster_after(3, monkeypatch)
    message = run(*CV, "--no-refit", code=2).stderr
    (path,) = temporary_folder.iterdir()
    assert f"krigeboard cv --resume {path}" in message
    assert path.stat().st_mode & 0o077 == 0
    monkeypatch.setattr(engine, "stream_validation", runner.stream_validation)
    assert json.loads(run("cv", "--resume", path, "--json").stdout)["refit"] is False


def test_no_folds_leave_an_earlier_study_alone(tmp_path, monkeypatch):
    (study := tmp_path / "study.nc").write_text("earlier")
    lose_the_cluster_after(0, monkeypatch)
    run(*CV, "--save", study, code=2)
    assert study.read_text() == "earlier"


def test_folds_go_elsewhere_if_the_study_cannot_be_written(tmp_path, monkeypatch, temporary_folder):
    (folder := tmp_path / "gone").mkdir()
    monkeypatch.setattr(modelling, "_estimates", lambda _: folder.rmdir() or {})
    assert "Cannot write" in run(*CV, "--save", folder / "study.nc", code=2).stderr
    (path,) = temporary_folder.iterdir()
    assert engine.open_study(path).validation.complete


def test_a_failed_fold_is_tried_again_and_a_new_model_is_added(tmp_path, monkeypatch):
    def flaky(name, source, data, fold):
        if fold.number == 2:
            raise engine.FitError("Its process died.")
        return run_fold(name, source, data, fold)

    with monkeypatch.context() as patch:
        patch.setattr(runner, "run_fold", flaky)
        run(*CV[:4], *CV[6:], "--save", study := tmp_path / "study.nc")
    resumed = run(*CV, "--resume", study, "--json")
    assert "Going on from 9 of 20 folds" in resumed.stderr
    assert scores(resumed) == scores(run(*CV, "--json"))


def test_what_cannot_be_resumed_is_refused(tmp_path):
    run(*CV, "--save", study := tmp_path / "study.nc")
    engine.save_study(engine.Study(engine.load("synthetic-counts")), bare := tmp_path / "bare.nc")
    for arguments, words in (
        (["midwest-ozone", "--resume", study], "is of other data"),
        (["--resume", study, "--scheme", "blocks"], "has other folds"),
        (["--resume", study, "--no-refit"], "differs in --refit"),
        (["--resume", study, "--units", "ppb"], "takes no reading options"),
        (["--resume", study, "--report", study], "one of the input files"),
        (["--resume", bare], "holds no validation"),
        (["--resume", tmp_path / "absent.nc"], "absent.nc"),
        (["synthetic-counts"], "at least one --model"),
        (["--model", "mean"], "Give DATA"),
    ):
        assert words in run("cv", *arguments, code=2).stderr


def test_a_command_leaves_the_handlers_as_they_were_and_runs_in_any_thread():
    before = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    run("inspect", "synthetic-counts")
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == before
    with ThreadPoolExecutor(1) as pool:
        pool.submit(run, "inspect", "synthetic-counts").result()


@contextmanager
def stalling(stage, arguments, folder):
    """A command in a process group of its own, once it has come to a stage that never ends."""
    process = subprocess.Popen(
        [sys.executable, "-m", "tests.dashboard.cli.stalling", stage, *map(str, arguments)],
        cwd=ROOT,
        env=os.environ | {"TMPDIR": str(folder), "STALLED": str(mark := folder.parent / "stalled")},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        wait_for(lambda: mark.exists() or process.poll() is not None)
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.processes
@pytest.mark.parametrize(
    ("stage", "number", "send", "code"),
    [
        ("processes", signal.SIGINT, os.killpg, 130),
        ("processes", signal.SIGTERM, os.kill, -signal.SIGTERM),
        ("threads", signal.SIGTERM, os.killpg, -signal.SIGTERM),
        ("final-fit", signal.SIGINT, os.killpg, 130),
    ],
)
def test_a_signal_ends_work_that_never_yields_and_the_folds_are_saved(
    tmp_path, temporary_folder, stage, number, send, code
):
    with stalling(stage, [*CV, "--save", tmp_path / "study.nc"], temporary_folder) as process:
        children = psutil.Process(process.pid).children(recursive=True)
        for _ in range(2):  # as `timeout` does
            send(process.pid, number)
        message = process.communicate(timeout=120)[1]
        wait_for(lambda: all(map(has_ended, children)))
    said = re.fullmatch(r"Note: (\d+) of 20 folds are finished, and saved .*\nStopped\.\n", message)
    assert said, message
    assert (process.returncode, bool(children)) == (code, stage == "processes")
    results = engine.open_study(tmp_path / "study.nc").validation.results
    assert len(results) == int(said[1]) >= (20 if stage == "final-fit" else 1)
    assert not any(result.problems for result in results)
    assert list(temporary_folder.iterdir()) == list(tmp_path.glob(".*")) == []


@pytest.mark.processes
def test_a_terminated_prediction_leaves_no_file(tmp_path, temporary_folder):
    predict = ["predict", "synthetic-counts", "--model", "mean", "--grid", 50]
    with stalling("writing", [*predict, "-o", tmp_path / "a.nc"], temporary_folder) as process:
        assert len(list(tmp_path.glob(".*.part"))) == 1
        process.terminate()
        assert process.communicate(timeout=120)[1] == "Stopped.\n"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["stalled", "temporary"]


@pytest.mark.processes
def test_results_that_do_not_fit_on_the_disk_give_one_message(tmp_path):
    script = (
        "import resource, signal; from dashboard.cli import main; import engine;"
        "signal.signal(signal.SIGXFSZ, signal.SIG_IGN);"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); main()"
    )
    with (tmp_path / "models.txt").open("w") as output:
        command, pipe = [sys.executable, "-B", "-c", script, "models"], subprocess.PIPE
        child = subprocess.run(
            command, cwd=ROOT, stdout=output, stderr=pipe, text=True, timeout=120
        )
    assert (child.returncode, child.stderr) == (
        2,
        "Error: A file could not be written: File too large. Free some space on the disk.\n",
    )
