"""The frame around the pages, without a browser."""

import panel_material_ui as pmui
import pytest

import engine
from dashboard.address import Address
from dashboard.pages.data.subset import SubsetPage
from dashboard.pages.present.report import ReportPage
from dashboard.shell import Shell
from dashboard.state.files import Files
from dashboard.state.store import Store
from tests.dashboard.state.test_store import finish
from tests.samples import simulate, survey


@pytest.fixture
def shell():
    return Shell(Store(Files("Simulated", data=simulate(sites=5))))


def labels(menu):
    return [label for label, _ in menu.entries]


def click(shell, menu, label):
    shell.frame._handle_msg({"view": dict(menu.entries)[label], "ticket": 1})


def test_a_section_opens_where_it_was_left(shell):
    shell.store.go_to_page("Coverage")
    click(shell, shell.section_menu, "Explore")
    click(shell, shell.section_menu, "Data")
    assert (shell.store.page, shell.view_menu.current) == ("Coverage", "Coverage")


def test_a_link_may_name_a_page_and_an_unknown_name_changes_nothing(shell):
    for name in ("Check", "<nowhere>"):
        shell.store.go_to_page(name)
        assert (shell.store.page, shell.store.notice) == ("Files", None)


def test_the_menus_and_the_address_follow_the_page(shell):
    store = shell.store
    address = Address(store, store.files.lineage)
    assert address.query == {"study": "", "example": "", "page": ""}
    click(shell, shell.section_menu, "Map")
    assert store.page == address.query["page"] == "Map"
    store.go_to_page("Gaps")
    assert (shell.section_menu.current, shell.page_menu.current) == ("Map", "Gaps")
    assert [page.title for page in shell.pages.values() if page.view.shown] == ["Gaps"]
    assert store.notice is None


def test_other_data_replace_the_pages(shell):
    (before,), data = shell.pages.values(), simulate(sites=6)
    shell.store.set_data(data, engine.sample_variogram(data))
    (after,) = shell.pages.values()
    assert (type(after), after.data is data) == (type(before), True)


def test_no_analysis_can_start_while_a_task_runs(shell):
    (find,) = (b for b in shell._bar.select(pmui.Button) if b.label == "Find the best model")
    seen = []
    shell.store.task.start("Working", lambda _: find.disabled, seen.append)
    assert (seen, find.disabled) == ([True], False)


def test_a_survey_is_offered_only_the_pages_and_settings_that_suit_it(shell):
    store, in_time, data = shell.store, shell.store.data, survey(20)
    store.plan = store.plan.replace(scheme=engine.Scheme(name="gaps"))
    store.add(engine.make_model("metric"))
    store.add(engine.make_model("mean"))
    store.go_to_page("Coverage")
    store.set_data(data, engine.sample_variogram(data))
    assert (labels(shell.page_menu), labels(shell.view_menu)) == (["Check", "Subset"], [])
    assert (store.page, store.ticked) == ("Files", ("Overall mean",))
    assert (store.plan.scheme.name, store.variogram_model.preset) == ("site", "spatial-kriging")
    store.set_data(in_time, engine.sample_variogram(in_time))
    assert labels(shell.view_menu) == ["Files", "Coverage"]
    assert (store.page, store.variogram_model.preset) == ("Files", "sum-metric")
    assert store.notice is None


def test_a_view_that_fails_to_build_is_explained_and_not_waited_for(shell, monkeypatch):
    monkeypatch.setattr(SubsetPage, "build", lambda _: 1 / 0)
    click(shell, shell.section_menu, "Data")
    click(shell, shell.page_menu, "Subset")
    assert shell.store.notice is not None
    assert (shell.frame.activity, shell.frame.answered) == ("", 1)


def test_only_the_view_that_is_wanted_last_is_built(shell, monkeypatch):
    put_off = []
    monkeypatch.setattr(shell._deferral, "call", put_off.append)
    for name in ("Coverage", "Subset"):
        shell.store.go_to_page(name)
    assert shell.frame.activity == "Loading…"
    assert not any(page.view.shown for page in shell.pages.values())
    for work in put_off:
        work()
    assert ([kind.title for kind in shell.pages], shell.frame.activity) == (
        ["Overview", "Subset"],
        "",
    )


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "answer"), [("site", "Map"), ("gaps", "Gaps")])
def test_the_next_step_leads_from_the_data_to_the_report(shell, scheme, answer):
    store = shell.store
    store.go_to_page("Check")
    click(shell, shell.next_menu, "Next: Compare")
    assert labels(shell.next_menu) == []  # until there are results
    store.plan = store.plan.replace(scheme=engine.Scheme(name=scheme))
    store.add(engine.make_model("mean"))
    finish(store)
    for page in (answer, "Report"):
        click(shell, shell.next_menu, f"Next: {page}")
        assert shell.page_menu.current == page
    preview = shell.pages[ReportPage]._preview
    store.story = store.story.replace(title="<b>Mine</b>")
    assert "&lt;b&gt;Mine" in preview.markup
    assert (preview.is_outdated, store.notice) == (False, None)
