import threading
from functools import partial

import pytest

import engine
from dashboard.state.files import Files
from dashboard.state.store import Store
from tests.engine.parallel.test_cancellation import endless, wait_for
from tests.samples import simulate


@pytest.mark.parametrize("work", ["task", "search", "validation"])
def test_cancel_stops_a_running_fit_and_shows_no_error(tmp_path, work):
    class Endless(engine.Model):
        preset, title, description = "endless", "Endless", "Never ends."

        def fit(self, data):
            endless(tmp_path)

    store, model = Store(Files("Simulated", data=simulate(sites=5))), Endless()
    store.add(model)
    start = {
        "task": partial(store.task.start, "Mapping", lambda _: store.fitter()(model), pytest.fail),
        "search": partial(store.request_fit, model, "search"),
        "validation": store.validate,
    }[work]
    (thread := threading.Thread(target=start)).start()
    wait_for(lambda: (tmp_path / "started").exists() and (work != "validation" or store.run))
    store.cancel()
    wait_for((tmp_path / "stopped").exists)
    thread.join()
    assert (store.task.error, store.notice, store.fits) == ("", None, {})
