"""Compiles the numerical loops while the user looks at the first page."""

import gc
import threading
from functools import cache

import engine
from dashboard.state.store import FIRST_EXAMPLE


@cache
def warm_up() -> None:
    """Start compiling, once for each process. Numba keeps the result on disk for the next."""
    gc.freeze()  # later collections then skip all that importing has made
    threading.Thread(target=_compile_loops, name="warm-up", daemon=True).start()


def _compile_loops() -> None:
    data = engine.load(FIRST_EXAMPLE).isel(time=slice(20))
    grid = engine.make_grid(data, 200)
    engine.predict(engine.make_model("metric").fit(data), data, grid, average=True)
    for preset in ("metric", "spatial-kriging", "idw", "state-space"):
        engine.make_model(preset).fit(data).predict(data.isel(site=[0]))
    engine.make_model("basis", starts=1).fit(data.isel(site=slice(10))).predict(data)
