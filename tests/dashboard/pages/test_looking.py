"""What views show of a model, and that looking at them leaves the study alone."""

import numpy as np
import panel as pn
import pytest

import engine
from dashboard.navigation import PLACES
from dashboard.pages.basis.step import BasisPage
from dashboard.pages.fitted import EDITORS
from dashboard.pages.models import simulation
from dashboard.pages.models.diagnostics import DiagnosticsPage
from dashboard.pages.models.simulation import SimulationPage, _Simulations
from dashboard.pages.validate.errors.by_site import ErrorsBySitePage
from dashboard.pages.validate.errors.misses import ErrorsPage
from dashboard.pages.validate.search import SearchPage
from dashboard.shell import Shell
from dashboard.state.files import Files
from dashboard.state.run import ValidationPlan
from dashboard.state.store import Store
from engine.data.dataset import values_of, with_values
from engine.study.search_result import LeaderboardRow, SearchResult
from tests.dashboard.pages.test_choosing import widget
from tests.dashboard.state.test_restoring import dropped
from tests.dashboard.state.test_store import finish
from tests.samples import simulate

pytestmark = pytest.mark.slow
STUDY = (
    "candidates",
    "ticked",
    "plan",
    "run",
    "edits",
    "bins",
    "variogram_model",
    "score",
    "story",
)


def validated(*presets):
    store = Store(Files("field", data=simulate(sites=8, times=10)))
    store.variogram_model = engine.make_model("metric", joint_shape="exponential")
    store.plan = ValidationPlan(scheme=engine.Scheme(name="site-folds", folds=2))
    for preset in presets:
        store.add(engine.make_model(preset))
    finish(store)
    return store


def words_on(page):
    return " ".join(pane.object for pane in page.view.select(pn.pane.HTML))


def test_no_view_changes_the_study():
    store = validated("mean", "nearest")
    shell = Shell(store)

    def visit(views):
        before = {name: getattr(store, name) for name in STUDY}
        for view in views:
            store.go_to_page(view.title)
            assert [n for n in STUDY if getattr(store, n) != before[n]] == [], view.title
            assert (store.run_is_stale, store.notice) == (False, None), view.title
            assert "unexpected" not in words_on(shell.pages[view]), view.title

    visit(place.view for place in PLACES)
    editor = [place.view for place in PLACES if issubclass(place.view, BasisPage)]
    assert [tuple(view.title for view in editor)] == list(EDITORS.values())
    store.focus = store.add(engine.make_model("basis", functions=1, starts=1))
    store.ticked = store.ticked[:-1]
    visit(editor)
    assert "Posterior summary" in words_on(shell.pages[editor[-1]])


def test_errors_are_predicted_minus_observed_whether_held_out_or_fitted():
    store = validated("mean")
    page, values = ErrorsBySitePage(store), values_of(store.data)
    held_out = values_of(store.run.validation.errors("Overall mean"))
    np.testing.assert_array_equal(values_of(page.errors.dataset), held_out)
    widget(page.view, "Errors of").value = "Overall mean: fit to all data"
    np.testing.assert_allclose(values_of(page.errors.dataset), np.nanmean(values) - values)
    other = ErrorsPage(store)
    assert not other.errors.is_held_out
    np.testing.assert_allclose(other.table["mean"], np.nanmean(values))
    other.pick(other.table[:1])
    widget(other.view, "Errors of").value = "Overall mean"
    assert page.errors.is_held_out
    assert set(other.table["column"][other.marked]) == set(store.sites)


def test_conditional_draws_pass_through_the_data_and_a_grid_can_be_simulated(monkeypatch):
    monkeypatch.setattr(simulation, "_CELLS", 60)
    monkeypatch.setattr(simulation, "_CONDITIONING_VALUES", 50)
    store = Store(Files("field", data=simulate()))
    store.add(engine.make_model("metric", joint_shape="exponential"))
    page = SimulationPage(store)
    simulations = _Simulations(page, page.shown)
    simulations.cards()
    observed, *draws = simulations.state.maps
    known = np.isfinite(observed)
    assert not np.allclose(draws[0][known], observed[known])
    simulations.conditional.value = True
    np.testing.assert_allclose(simulations.state.maps[1, known], observed[known], atol=1e-6)
    simulations.on_grid.value = True
    table = simulations._table()
    assert len(table) > 25
    assert np.isfinite(table[["Predicted", "Simulation 11"]]).all(axis=None)


@pytest.mark.parametrize(
    "preset", ["anomalies", "empirical-covariance", "vector-autoregression", "occurrence-amount"]
)
def test_diagnostics_of_models_that_build_on_records(preset):
    data = simulate()
    amounts = np.maximum(values_of(data) - np.nanquantile(values_of(data), 0.3), 0)
    store = Store(Files("rain", data=with_values(data, amounts)))
    store.add(engine.make_model(preset))
    assert "Errors of the fit" in words_on(DiagnosticsPage(store))


def test_the_search_view_shows_a_saved_result():
    store = Store(Files("field", data=simulate()))
    member = engine.make_model("idw", name="Steep")
    store.search = SearchResult((LeaderboardRow("Steep", 1.5, 1.25, 1.0, ""),), ((member, 1.0),))
    page = SearchPage(dropped(store.study()))
    assert "The best found: 100% Steep" in words_on(page)
    widget(page.view, "Add its members as candidates").clicks += 1
    assert page.store.ticked == ("Steep",)
