import os
from dataclasses import replace

import pytest

import engine
from dashboard import shell
from dashboard.pages.study import StudyPage
from dashboard.state import opening, saver
from dashboard.state.autosave import Autosave
from dashboard.state.autosave_directory import AutosaveDirectory, new_key
from dashboard.state.files import Files
from dashboard.state.storage.reports import SharedReports
from dashboard.state.store import Store
from engine.io.sources import Source
from tests.dashboard.state.test_autosave import add
from tests.dashboard.state.test_store import finish
from tests.engine.io.files import csv, network
from tests.engine.study.samples import assert_same
from tests.samples import simulate


@pytest.fixture
def directory(tmp_path, monkeypatch):
    monkeypatch.setattr(saver, "_PAUSE_SECONDS", 3_600)
    monkeypatch.setenv("KRIGEBOARD_HOME", str(tmp_path))
    yield AutosaveDirectory()
    saver.flush_all()


def tab(browser, key=None):
    store = Store(Files("Simulated", data=simulate(sites=5)))
    autosave = Autosave(store, browser_id=browser)
    if key is not None:
        autosave.restore(key)
    return store


def contents(directory, key):
    return {path.name: path.read_bytes() for path in (directory.root / key).iterdir()}


def test_a_visitor_s_first_change_goes_to_a_copy(directory):
    owner = tab("owner")
    before = contents(directory, key := add(owner))
    visitor = tab("visitor", key)
    assert (visitor.save_state.key, "makes a copy" in visitor.notice.text) == (key, True)
    copy = add(visitor, "idw")
    assert (copy != key, "your own copy" in visitor.notice.text) == (True, True)
    assert contents(directory, key) == before
    assert (add(owner, "nearest"), owner.notice) == (key, None)
    assert add(tab("visitor", copy), "kernel") == copy
    assert tab("owner", key).ticked == ("mean", "nearest")
    assert tab("owner", copy).ticked == ("mean", "idw", "kernel")


def test_looking_makes_no_copy_and_changes_nothing(directory):
    owner = tab("owner")
    owner.covariates = (Source("grid.nc", b"\0"),)
    before = contents(directory, key := add(owner))
    visitor = tab("visitor", key)
    visitor.request_fit(visitor.candidates["mean"], "a page")
    visitor.select([1])
    saver.flush_all()
    assert visitor.study().estimates
    assert (visitor.save_state.key, contents(directory, key)) == (key, before)


def test_the_owner_goes_on_in_any_tab_even_after_a_move(directory):
    first = tab("owner")
    key = add(first)
    assert add(tab("owner", key), "idw") == key
    moved = add(first, "nearest")
    assert add(tab("owner", moved), "kernel") == moved != key


def test_a_visit_does_not_stop_the_last_saves_of_a_closed_tab(directory):
    closed = tab("owner")
    key = add(closed)
    closed.background._destroyed.set()
    tab("visitor", key)
    add(closed, "idw")
    assert tab("owner", key).ticked == ("mean", "idw")


def test_work_without_an_owner_opens_whole_and_is_never_changed(directory):
    earlier = tab("owner")
    opening.open_upload(earlier, [csv(network())])
    key = add(earlier)
    finish(earlier)
    saver.flush_all()
    (directory.root / key / "owner").unlink()
    (directory.root / "ledger" / "folders.sqlite").unlink()
    before, opened = contents(directory, key), tab("owner", key)
    assert_same(earlier.study(), opened.study())
    assert (opened.save_state.key, opened.notice) == (key, None)
    copy = add(opened, "idw")
    assert (copy != key, contents(directory, key)) == (True, before)
    assert tab("owner", copy).files.inputs == earlier.files.inputs


@pytest.mark.slow
def test_the_link_shows_the_report_and_leads_nowhere_else(directory, monkeypatch):
    owner, reports = tab("owner"), SharedReports()
    sharing = StudyPage(owner).sharing
    sharing.publish()
    link, key = sharing.link.key, owner.save_state.key
    owner.story = owner.story.replace(title="Ozone in June")
    assert "Ozone in June" not in reports.read(link)
    sharing.publish()
    assert StudyPage(tab("owner", key)).sharing.link.key == link != key

    monkeypatch.setattr(shell, "query_argument", lambda name: {"report": link}.get(name, ""))
    monkeypatch.setattr(shell, "Store", None)
    (preview,) = shell.create_app().main
    assert "Ozone in June" in preview.markup
    assert key not in preview.markup
    assert "No work is saved" in tab("reader", link).notice.text

    others = StudyPage(tab("visitor", key)).sharing
    others.withdraw()
    others.publish()
    assert others.link.key not in ("", link)
    assert "Ozone in June" in reports.read(link)
    sharing.withdraw()
    assert (sharing.link.key, "withdrawn" in shell.create_app().main[0].object) == ("", True)


def test_only_a_report_s_own_key_reads_or_deletes_anything(directory):
    reports, key = SharedReports(), add(tab("owner"))
    reports.publish(link := new_key(), "<p>Report</p>")
    for given in ("", "..", key, f"../autosave/{link}", f"{link}\n", "\0"):
        with pytest.raises(engine.InputError, match="no report at this address"):
            reports.read(given)
    reports.withdraw(key)
    assert tab("owner", key).ticked == ("mean",)


def test_reports_are_under_the_limits_on_space_and_age(directory):
    reports = SharedReports(replace(directory, max_total_bytes=2_500))
    read, unread, new = new_key(), new_key(), new_key()
    for key in (read, unread):
        reports.publish(key, "x" * 1_000)
    with pytest.raises(engine.InputError, match="reached its limit"):
        reports.publish(new, "x" * 1_000)
    for age, key in enumerate((read, unread)):
        os.utime(directory.root / key, (age, age))
    reports.read(read)
    reports.publish(new, "x" * 1_000)
    assert [bool(reports.published_at(key)) for key in (read, unread, new)] == [True, False, True]
