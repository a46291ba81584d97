import os
import re
import stat
import threading
import time
from dataclasses import replace
from pathlib import Path

import pytest

import engine
from dashboard.state import opening, saver
from dashboard.state.autosave import Autosave
from dashboard.state.autosave_directory import AutosaveDirectory, SavedStudy, data_home, new_key
from dashboard.state.files import Files
from dashboard.state.store import Store
from engine.io.sources import Source
from tests.dashboard.state.test_store import finish
from tests.engine.io.files import csv, network
from tests.engine.study.samples import assert_same, full_study
from tests.samples import simulate


@pytest.fixture
def directory(tmp_path, monkeypatch):
    """Nothing is written until a test flushes, or opens the key."""
    monkeypatch.setattr(saver, "_PAUSE_SECONDS", 3_600)
    yield AutosaveDirectory(tmp_path / "home" / "autosave")
    saver.flush_all()


def tab(directory, key=None):
    store = Store(Files("Simulated", data=simulate(sites=5)))
    autosave = Autosave(store, directory)
    if key is not None:
        autosave.restore(key)
    return store


def add(store, preset="mean"):
    store.add(engine.make_model(preset, name=preset))
    saver.flush_all()
    return store.save_state.key


def files_of(directory, key):
    return {path.name for path in (directory.root / key).iterdir()}


def test_the_folder_is_the_user_s_unless_another_is_named(monkeypatch):
    assert AutosaveDirectory().root == Path(os.environ["KRIGEBOARD_HOME"]) / "autosave"
    monkeypatch.delenv("KRIGEBOARD_HOME")
    assert data_home().name == "krigeboard"


def test_the_directory_keeps_everything_and_keeps_it_private(directory):
    saved = directory.write(full_study(), SavedStudy(new_key()))
    assert_same(full_study(), directory.read(saved.key)[0])
    for path in (directory.root.parent, *directory.root.parent.rglob("*")):
        assert os.name == "nt" or stat.S_IMODE(path.stat().st_mode) & 0o077 == 0, path


def test_looking_at_examples_saves_nothing(directory):
    store = tab(directory)
    store.request_fit(store.variogram_model, "variogram")
    opening.open_example(store, "synthetic-counts")
    store.select([1])
    store.request_fit(store.variogram_model, "variogram")
    saver.flush_all()
    assert store.save_state.key == ""
    assert not directory.root.exists()


def test_a_reload_finds_even_what_was_still_waiting(directory):
    store = tab(directory)
    opening.open_upload(store, [csv(network())])
    store.add(engine.make_model("mean"))
    finish(store)
    assert store.save_state.is_pending
    assert not directory.root.exists()
    assert_same(store.study(), tab(directory, store.save_state.key).study())
    assert not store.save_state.is_pending


def test_saving_happens_by_itself_in_another_thread(directory, monkeypatch):
    monkeypatch.setattr(saver, "_PAUSE_SECONDS", 0.01)
    store, writers, write = tab(directory), [], AutosaveDirectory.write
    monkeypatch.setattr(
        AutosaveDirectory,
        "write",
        lambda *given: writers.append(threading.current_thread()) or write(*given),
    )
    store.add(engine.make_model("mean"))
    while store.save_state.is_pending:
        time.sleep(0.01)
    assert writers
    assert threading.current_thread() not in writers


def test_a_click_rewrites_neither_data_nor_results(directory):
    store = tab(directory)
    key = add(store)
    finish(store)
    for is_reloaded in (False, True):
        saver.flush_all()
        own = tab(directory, key) if is_reloaded else store
        before = files_of(directory, key)
        own.story = own.story.replace(notes=own.story.notes + "More.")
        saver.flush_all()
        after = files_of(directory, key)
        assert (len(after), len(after - before), own.save_state.key) == (5, 1, key)


def test_folds_that_the_tab_never_drew_are_saved(directory):
    store = tab(directory)
    key = add(store)
    store.background.post = lambda _: None
    store.validate()
    while len(store.run.stream.results) < 5:
        time.sleep(0.01)
    assert store.run.validation.results == ()
    assert tab(directory, key).run.validation.complete


def test_two_tabs_on_one_key_both_keep_their_work(directory):
    first = tab(directory)
    key = add(first)
    second = tab(directory, key)
    second.request_fit(second.variogram_model, "only looking")
    saver.flush_all()
    assert add(first, "idw") == key
    moved = add(second, "nearest")
    assert moved != key
    assert "Another tab" in second.notice.text
    assert tab(directory, key).ticked == ("mean", "idw")
    assert tab(directory, moved).ticked == ("mean", "nearest")


def test_a_closed_tab_writes_no_more_once_its_key_is_reopened(directory):
    closed = tab(directory)
    key = add(closed)
    closed.background._destroyed.set()
    reloaded = tab(directory, key)
    add(closed, "idw")
    assert add(reloaded, "nearest") == key


def test_unrelated_data_get_a_key_of_their_own(directory):
    store = tab(directory)
    store.add(engine.make_model("mean"))
    finish(store)
    key = store.save_state.key
    opening.open_upload(store, [csv(network())])
    other = store.save_state.key
    opening.reread(store, units="ppb")
    assert key != other == store.save_state.key
    assert tab(directory, key).run.validation.complete


def test_an_address_reaches_only_its_own_folder_and_never_chooses_one(directory):
    key = add(tab(directory))
    for given in ("", "..", f"../autosave/{key}", f"{key}\n", f"{key}/", key[:-1], "\0", "0" * 32):
        store = tab(directory, given)
        assert "No work is saved" in store.notice.text
        assert (store.candidates, store.restoring) == ({}, False)
    assert add(store) not in (key, given)


def test_damaged_work_is_reported_and_left_in_place(directory):
    key = add(tab(directory))
    before = files_of(directory, key)
    (directory.root / key / min(before)).write_bytes(b"\x89HDF")
    store = tab(directory, key)
    assert "damaged" in store.notice.text
    assert add(store) != key
    assert files_of(directory, key) == before


def test_a_failed_write_keeps_the_last_save_and_is_made_up_for(directory, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    store = tab(directory)
    before = files_of(directory, key := add(store))
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        add(store, "idw")
    assert "No space left" in store.notice.text
    assert files_of(directory, key) == before
    add(store, "nearest")
    assert (store.save_state.problem, len(tab(directory, key).ticked)) == ("", 3)


def test_a_study_over_the_limit_says_so(directory):
    store = tab(replace(directory, max_study_bytes=1_000))
    key = add(store)
    assert "not autosaved. It takes" in store.notice.text
    assert not (directory.root / key).exists()


def test_a_full_directory_gives_up_only_long_forgotten_work(directory):
    first = tab(directory)
    old, recent = add(first), add(tab(directory))
    store = tab(replace(directory, max_total_bytes=int(2.5 * first.save_state.size)))
    add(store)
    assert "reached its limit" in store.notice.text
    os.utime(directory.root / old, (0, 0))
    key = add(store, "nearest")
    assert {path.name for path in directory.root.iterdir()} == {recent, key, "ledger"}


def test_uploads_are_kept_once_and_can_be_read_another_way(directory, tmp_path):
    store, table = tab(directory), network().assign(sd=2.5)
    name = str(tmp_path / "escaped.csv")
    opening.open_upload(store, [Source(name, csv(table).content)])
    opening.reread(store, units="ppb", columns={"sd": "covariate"})
    store.covariates = (Source("../grid.nc", b"\0\1"),)
    reloaded = tab(directory, key := store.save_state.key)
    assert (reloaded.files.inputs, reloaded.covariates) == (store.files.inputs, store.covariates)
    assert reloaded.files.options == store.files.options
    assert dict(reloaded.files.previews[0].roles)["sd"] == "covariate"
    before = directory.read(key)[1].index["uploads"]
    opening.reread(reloaded, columns={"sd": "error"})
    assert (reloaded.data.attrs["error_column"], reloaded.data["value"].units) == ("sd", "ppb")
    saver.flush_all()
    assert (directory.read(key)[1].index["uploads"], reloaded.save_state.key) == (before, key)
    assert {path.name for path in tmp_path.iterdir()} == {"home"}
    assert all(re.fullmatch(r"[0-9a-f]{32}|index.json|owner", n) for n in files_of(directory, key))


def test_a_file_from_the_command_line_can_be_read_again_after_a_reload(directory, tmp_path):
    network().to_csv(tmp_path / "given.csv", index=False)
    store = Store(Files("given.csv", (str(tmp_path / "given.csv"),)).read())
    Autosave(store, directory)
    reloaded = tab(directory, add(store))
    opening.reread(reloaded, bounds=(-100, None))
    assert reloaded.data.attrs["lower_bound"] == -100


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ({"max_study_bytes": 500_000}, "too large"),
        ({"max_total_bytes": 500_000}, "reached its limit"),
        ({"max_uploads": 0}, "1 file"),
    ],
)
def test_uploads_beyond_a_limit_are_left_out_and_the_work_is_kept(directory, limit, words):
    store = tab(replace(directory, **limit))
    opening.open_upload(store, [csv(network())])
    key = add(store)
    assert "but not the files" in store.notice.text
    assert words in store.notice.text
    reloaded = tab(directory, key)
    assert (reloaded.ticked, reloaded.files.inputs) == (("mean",), ())
    assert reloaded.files.previews


def test_a_search_s_result_outlives_a_reload_but_not_the_data(directory):
    store = tab(directory)
    model = engine.make_model("stack", members=["mean", "nearest"])
    fit = model.fit(store.data)
    store.fits = {model: fit}
    assert store.search is None
    fit = replace(fit, leaderboard=fit.leaderboard.assign(status="", weight=[1, float("nan")]))
    store.fits = {model: fit}
    search = (reloaded := tab(directory, store.save_state.key)).search
    assert search.leaderboard.equals(fit.leaderboard[search.leaderboard.columns])
    assert list(search.members) == fit.weighted_members()
    opening.reread(reloaded, units="ppb")
    assert reloaded.search is search
    opening.add_edit(reloaded, engine.Exclude(sites=(str(store.data["site"].values[0]),)))
    assert reloaded.search is None
