"""Time and peak memory at 10 and 100 times the size of the German example.

Each size runs in a process of its own, so that its peak is its own.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import engine

SIZES = {
    "example": (69, 365, "D"),
    "times-10": (69, 3_650, "D"),
    "times-100": (69, 36_500, "D"),
    "sites-10": (700, 365, "D"),
    "sites-100": (7_000, 365, "D"),
    "hourly": (500, 8_760, "h"),
}
_WAVES, _GAPS = 200, 0.08


def write_network(path: Path, sites: int, times: int, step: str) -> None:
    """A long CSV of random waves whose amplitudes persist, plus noise, with gaps."""
    random = np.random.default_rng(0)
    places = random.uniform(0, 800, (sites, 2)).round(3)
    directions = random.normal(size=(2, _WAVES)) / np.abs(random.normal(size=_WAVES)) / 300
    waves = np.cos(places @ directions + random.uniform(0, 2 * np.pi, _WAVES))
    amplitudes = lfilter([0.7], [1, -0.7], random.normal(size=(times, _WAVES)), axis=0)
    values = 20 + amplitudes @ waves.T + random.normal(0, 3, (times, sites))
    row, site = np.nonzero(random.random(values.shape) > _GAPS)
    dates = pd.date_range("1920", periods=times, freq=step).astype(str)
    table = {"site": site, "x_km": places[site, 0], "y_km": places[site, 1], "time": dates[row]}
    pd.DataFrame({**table, "value": values[row, site].round(2)}).to_csv(path, index=False)


def measure(path: Path) -> str:
    """The cells of one row of the table."""
    seconds = []

    def timed(job: Callable[[], Any]) -> Any:
        start, result = time.perf_counter(), job()
        seconds.append(time.perf_counter() - start)
        return result

    model, small = engine.make_model("sum-metric"), engine.load("de-pm10").isel(time=slice(30))
    model.fit(small).predict(small.isel(site=[0]))  # loads the compiled loops
    data = timed(lambda: engine.load(path))
    timed(lambda: engine.sample_variogram(data))
    fit = timed(lambda: model.fit(data))
    timed(lambda: fit.predict(data, data["value"].isnull()))
    scores = timed(lambda: engine.cross_validate(data, model, "site-folds").scores)
    assert scores["failed"].item() == 0
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    cells = [f"{scores['n'].item():,}", *(f"{s:.3g} s" for s in seconds), f"{peak / 1e9:.1f} GB"]
    return " | ".join(cells)


def main() -> None:
    """Print a row for each size, or for those named on the command line."""
    steps = ("Load CSV", "Variogram", "Fit", "Krige the gaps", "Ten folds, refitted", "Peak memory")
    print(f"| Sites × times | Values | {' | '.join(steps)} |\n{'|---' * 8}|")
    for sites, times, step in (SIZES[name] for name in sys.argv[1:] or SIZES):
        with (
            tempfile.TemporaryDirectory() as folder,
            ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
        ):
            pool.submit(
                write_network, path := Path(folder) / "network.csv", sites, times, step
            ).result()
            print(f"| {sites:,} × {times:,} | {pool.submit(measure, path).result()} |", flush=True)


if __name__ == "__main__":
    main()
