import threading
import time
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from bokeh.document import Document
from panel.io.state import set_curdoc

import engine
from dashboard.state import opening
from dashboard.state.background import Background
from dashboard.state.files import Files
from dashboard.state.run import ValidationPlan, start_run
from dashboard.state.store import Store
from engine.models.regression.model import Mean
from tests.engine.io.files import csv, network
from tests.samples import simulate


def finish(store):
    store.validate()
    while store.run.running:
        time.sleep(0.02)


def test_every_field_is_annotated_so_that_mypy_checks_its_assignments():
    assert set(Store.param) - {"name"} == set(Store.__annotations__)


def test_results_go_stale_with_any_change_and_recover_when_it_is_undone():
    store = Store(Files("Simulated", data=simulate()))
    name = store.add(engine.make_model("idw"))
    finish(store)
    assert store.run.validation.complete
    assert not store.run_is_stale
    model = store.candidates[name]
    store.update_candidate(name, model.replace(power=3))
    assert store.run_is_stale
    store.update_candidate(name, model)
    assert not store.run_is_stale
    store.plan = ValidationPlan(refit=False)
    assert store.run_is_stale
    store.plan = ValidationPlan()
    other = simulate(seed=1)
    store.set_data(other, engine.sample_variogram(other))
    assert store.run_is_stale


def test_a_hold_out_file_joins_the_data_and_is_the_one_fold():
    table, store = network(sites=6, times=8), Store()
    is_new = table["lon"] == table["lon"].max()
    opening.open_upload(store, [csv(table[~is_new])])
    opening.open_holdout(store, [csv(table[is_new])])
    store.plan = ValidationPlan(scheme=engine.Scheme(name="holdout"))
    store.add(engine.make_model("nearest"))
    finish(store)
    assert store.data.sizes["site"] == 6
    assert store.run.validation.scores["n"].item() == is_new.sum() == 8


def test_candidates_keep_distinct_names_and_their_colours():
    store = Store(Files("Simulated", data=simulate()))
    first, second = (store.add(engine.make_model("mean")) for _ in range(2))
    assert (first, second) == ("Overall mean", "Overall mean 2")
    with pytest.raises(engine.InputError, match="Another candidate"):
        store.update_candidate(second, engine.make_model("mean", name=first))
    store.update_candidate(second, engine.make_model("mean", name="Mine"))
    store.remove(first)
    assert store.ticked == ("Mine",)
    assert store.colour_index("Mine") == 1


def test_closing_the_tab_stops_its_run():
    session, document, posted = SimpleNamespace(connection_count=1), Document(), []
    document._session_context = lambda: Mock(session=session)
    with set_curdoc(document):
        background = Background()

    def close_at_first_report(callback):
        session.connection_count = 0
        callback()

    background.post = close_at_first_report
    start_run(
        simulate(sites=60),
        (engine.make_model("metric"),),
        ValidationPlan(),
        background,
        posted.append,
    )
    while not posted or posted[-1].running:
        time.sleep(0.02)
    assert len(posted[-1].validation.results) == 2


def test_five_runs_take_turns_in_the_one_pool():
    data, order, gate = simulate(sites=40), [], threading.Event()

    class Noted(Mean):
        def fit(self, data):
            gate.wait()
            order.append(self.name)
            return super().fit(data)

    stores = [Store(Files("Simulated", data=data)) for _ in range(5)]
    for number, store in enumerate(stores):
        store.add(Noted(name=str(number)))
        store.validate()
    gate.set()
    while any(store.run.running for store in stores):
        time.sleep(0.02)
    assert len(order) == 200
    first_to_end = min(len(order) - order[::-1].index(name) for name in "01234")
    assert set(order[:first_to_end]) == set("01234")
