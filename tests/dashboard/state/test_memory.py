import threading

import pytest
from typer.testing import CliRunner

import engine
from dashboard.cli import app
from dashboard.shell import Shell
from dashboard.state import background
from dashboard.state.files import Files
from dashboard.state.mapping import MapRequest, MapResult
from dashboard.state.store import Store
from engine.parallel import admission
from engine.parallel.admission import REFUSAL, Demand, MemoryBudget, MemoryShortageError
from tests.dashboard.state.test_store import finish
from tests.engine.parallel.test_admission import until
from tests.samples import simulate

MEAN = engine.make_model("mean")


class Greedy(type(MEAN)):
    def memory_needed(self, data, workers=1):
        return 5e9


@pytest.fixture(autouse=True)
def budget(monkeypatch):
    monkeypatch.setattr(admission, "BUDGET", budget := MemoryBudget(lambda: 2e9))
    monkeypatch.setattr(admission, "_POLL_SECONDS", 0.005)
    monkeypatch.setattr(background, "_UNSHOWN_WAIT_SECONDS", 0)
    return budget


@pytest.fixture
def store():
    return Store(Files("Simulated", data=simulate(sites=5)))


def test_an_oversized_fit_is_refused_and_the_tab_goes_on(store):
    for model in (Greedy(), MEAN):
        store.request_fit(model, "page")
    assert "needs about 5.0 GB, and 1.8 GB can be had" in store.fit_of(Greedy())
    assert isinstance(store.fit_of(MEAN), engine.Fit)


@pytest.mark.parametrize("refit", [True, False])
def test_only_the_oversized_model_s_folds_are_refused_and_run_tries_them_again(
    store, budget, refit
):
    store.plan = store.plan.replace(refit=refit)
    store.add(Greedy(name="large"))
    store.add(MEAN)
    finish(store)
    refused = [r for r in store.run.validation.results if r.problems]
    assert [(r.model, r.problems[0].startswith(REFUSAL)) for r in refused] == [("large", True)] * 5
    budget.measure = lambda: 6e9
    finish(store)
    assert (store.run.kept, any(r.problems for r in store.run.validation.results)) == (5, False)


def test_an_oversized_map_is_refused(store, budget):
    fit, budget.measure = MEAN.fit(store.data), lambda: 2e8
    with pytest.raises(MemoryShortageError, match="Choose larger cells"):
        MapResult.make(MapRequest((MEAN,), cell_size="0.5"), store.data, [fit], lambda _: None)


def test_areas_changes_and_designs_are_admitted_like_maps(budget):
    data = engine.load("midwest-ozone").isel(site=slice(12), time=slice(4))
    fit, grid, budget.measure = MEAN.fit(data), engine.make_grid(data, 150), lambda: 1e6
    for work, *arguments in (
        (engine.predict_areas, engine.make_areas(data, ["Illinois"])),
        (engine.predict_change, grid, "1987-06-03", "1987-06-05"),
        (engine.design_network, grid, 1),
    ):
        with pytest.raises(MemoryShortageError):
            work(fit, data, *arguments)


@pytest.mark.parametrize("is_dropped", [False, True])
def test_a_tab_says_that_it_waits_and_can_give_up(store, budget, is_dropped):
    store.restoring = True  # which spares drawing a page
    Shell(store)
    other = Demand(1.799e9, "", "")
    assert budget.try_acquire(other)
    (thread := threading.Thread(target=store.request_fit, args=(MEAN, "page"))).start()
    until(lambda: store.notice)
    assert "Waiting for memory" in store.notice.text
    store.background.drop(("fit", "page")) if is_dropped else budget.release(other)
    thread.join()
    assert (store.notice, store.fit_of(MEAN) is None) == (None, is_dropped)


@pytest.mark.parametrize(
    "command", [["fit"], ["predict", "--grid", "100", "-o"], ["predict", "--fill-gaps", "-o"]]
)
def test_the_command_line_refuses_what_cannot_fit(budget, tmp_path, command):
    budget.measure = lambda: 1e6
    output = [str(tmp_path / "out.csv")] if "-o" in command else []
    result = CliRunner().invoke(app, [*command, *output, "midwest-ozone", "--model", "mean"])
    assert (result.exit_code, f"Error: {REFUSAL} to fit 'mean'" in result.output) == (2, True)
