import os
import stat
import threading
import time
from dataclasses import replace
from pathlib import Path

import pytest

import engine
from dashboard.state import opening, saver
from dashboard.state.autosave import Autosave
from dashboard.state.files import Files
from dashboard.state.shelf import Saved, Shelf, home, new_key
from dashboard.state.store import Store
from tests.reading.files import csv, network
from tests.samples import simulate
from tests.study.samples import assert_same, full_study
from tests.test_store import finish


@pytest.fixture
def shelf(tmp_path, monkeypatch):
    """Nothing is written until a test flushes, or opens the key."""
    monkeypatch.setattr(saver, "_PAUSE_SECONDS", 3_600)
    yield Shelf(tmp_path / "home" / "autosave")
    saver.flush_all()


def tab(shelf, key=None):
    store = Store(Files("Simulated", data=simulate(sites=5)))
    autosave = Autosave(store, shelf)
    if key is not None:
        autosave.restore(key)
    return store


def add(store, preset="mean"):
    store.add(engine.make_model(preset, name=preset))
    saver.flush_all()
    return store.saved.key


def files_of(shelf, key):
    return {path.name for path in (shelf.root / key).iterdir()}


def test_the_folder_is_the_user_s_unless_another_is_named(monkeypatch):
    assert Shelf().root == Path(os.environ["KRIGEBOARD_HOME"]) / "autosave"
    monkeypatch.delenv("KRIGEBOARD_HOME")
    assert home().name == "krigeboard"


def test_the_shelf_keeps_everything_and_keeps_it_private(shelf):
    saved = shelf.write(full_study(), Saved(new_key()))
    assert_same(full_study(), shelf.read(saved.key)[0])
    for path in (shelf.root.parent, *shelf.root.parent.rglob("*")):
        assert os.name == "nt" or stat.S_IMODE(path.stat().st_mode) & 0o077 == 0, path


def test_looking_at_examples_saves_nothing(shelf):
    store = tab(shelf)
    store.request_fit(store.working, "variogram")
    opening.open_example(store, "synthetic-counts")
    store.select([1])
    store.request_fit(store.working, "variogram")
    saver.flush_all()
    assert store.saved.key == ""
    assert not shelf.root.exists()


def test_a_reload_finds_even_what_was_still_waiting(shelf):
    store = tab(shelf)
    opening.open_upload(store, [csv(network())])
    store.add(engine.make_model("mean"))
    finish(store)
    assert store.saved.is_behind
    assert not shelf.root.exists()
    assert_same(store.study(), tab(shelf, store.saved.key).study())
    assert not store.saved.is_behind


def test_saving_happens_by_itself_in_another_thread(shelf, monkeypatch):
    monkeypatch.setattr(saver, "_PAUSE_SECONDS", 0.01)
    store, writers, write = tab(shelf), [], Shelf.write
    monkeypatch.setattr(
        Shelf, "write", lambda *given: writers.append(threading.current_thread()) or write(*given)
    )
    store.add(engine.make_model("mean"))
    while store.saved.is_behind:
        time.sleep(0.01)
    assert writers
    assert threading.current_thread() not in writers


def test_a_click_rewrites_neither_data_nor_results(shelf):
    store = tab(shelf)
    key = add(store)
    finish(store)
    for is_reloaded in (False, True):
        saver.flush_all()
        own = tab(shelf, key) if is_reloaded else store
        before = files_of(shelf, key)
        own.story = own.story.replace(notes=own.story.notes + "More.")
        saver.flush_all()
        after = files_of(shelf, key)
        assert (len(after), len(after - before), own.saved.key) == (4, 1, key)


def test_folds_that_the_tab_never_drew_are_saved(shelf):
    store = tab(shelf)
    key = add(store)
    store.background.post = lambda _: None
    store.validate()
    while len(store.run.feed.results) < 5:
        time.sleep(0.01)
    assert store.run.validation.results == ()
    assert tab(shelf, key).run.validation.complete


def test_two_tabs_on_one_key_both_keep_their_work(shelf):
    first = tab(shelf)
    key = add(first)
    second = tab(shelf, key)
    second.request_fit(second.working, "only looking")
    saver.flush_all()
    assert add(first, "idw") == key
    moved = add(second, "nearest")
    assert moved != key
    assert "Another tab" in second.notice.text
    assert tab(shelf, key).ticked == ("mean", "idw")
    assert tab(shelf, moved).ticked == ("mean", "nearest")


def test_a_closed_tab_writes_no_more_once_its_key_is_reopened(shelf):
    closed = tab(shelf)
    key = add(closed)
    closed.background._destroyed.set()
    reloaded = tab(shelf, key)
    add(closed, "idw")
    assert add(reloaded, "nearest") == key


def test_unrelated_data_get_a_key_of_their_own(shelf):
    store = tab(shelf)
    store.add(engine.make_model("mean"))
    finish(store)
    key = store.saved.key
    opening.open_upload(store, [csv(network())])
    other = store.saved.key
    opening.reread(store, units="ppb")
    assert key != other == store.saved.key
    assert tab(shelf, key).run.validation.complete


def test_an_address_reaches_only_its_own_folder_and_never_chooses_one(shelf):
    key = add(tab(shelf))
    for given in ("", "..", f"../autosave/{key}", f"{key}\n", f"{key}/", key[:-1], "\0", "0" * 32):
        store = tab(shelf, given)
        assert "No work is saved" in store.notice.text
        assert (store.candidates, store.restoring) == ({}, False)
    assert add(store) not in (key, given)


def test_damaged_work_is_reported_and_left_in_place(shelf):
    key = add(tab(shelf))
    before = files_of(shelf, key)
    (shelf.root / key / min(before)).write_bytes(b"\x89HDF")
    store = tab(shelf, key)
    assert "damaged" in store.notice.text
    assert add(store) != key
    assert files_of(shelf, key) == before


def test_a_failed_write_keeps_the_last_save_and_is_made_up_for(shelf, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    store = tab(shelf)
    before = files_of(shelf, key := add(store))
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        add(store, "idw")
    assert "No space left" in store.notice.text
    assert files_of(shelf, key) == before
    add(store, "nearest")
    assert (store.saved.problem, len(tab(shelf, key).ticked)) == ("", 3)


def test_a_study_over_the_limit_says_so(shelf):
    store = tab(replace(shelf, most_each=1_000))
    key = add(store)
    assert "not autosaved. It takes" in store.notice.text
    assert not (shelf.root / key).exists()


def test_a_full_shelf_gives_up_only_long_forgotten_work(shelf):
    first = tab(shelf)
    old, recent = add(first), add(tab(shelf))
    store = tab(replace(shelf, most_in_all=int(2.5 * first.saved.size)))
    add(store)
    assert "reached its limit" in store.notice.text
    os.utime(shelf.root / old, (0, 0))
    key = add(store, "nearest")
    assert {path.name for path in shelf.root.iterdir() if path.is_dir()} == {recent, key}
