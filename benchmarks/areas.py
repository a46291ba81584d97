"""How often the 95% intervals of means over areas, and of changes, hold the simulated truth.

Run: python -m benchmarks.areas [replicates] [preset ...]

Each replicate has 40 sites in a square of 200 km, and 60 days with a tenth of the values missing.
A value is the square of: a slope on the terrain, a lasting field, a site's own level, a field that
follows an AR(1) in time, and noise. The truth is known on a grid of 5 km. The areas are 16 squares
of 50 km and 16 of 20 km, and the change is from the first 30 days to the last 30.
"""

import sys
import time

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import engine
from engine.numerics.arrays import Floats

SIDE, CELL, N_SITES, N_DAYS = 200, 5, 40, 60
OWN_LEVEL, NOISE, PERSISTENCE = 0.15, 0.25, 0.6
CORNERS = [(50 * i, 50 * j) for i in range(4) for j in range(4)]
BOXES = [(x, y, x + 50, y + 50) for x, y in CORNERS]
BOXES += [(x + 15, y + 15, x + 35, y + 35) for x, y in CORNERS]
DAYS = pd.date_range("2021-01-01", periods=N_DAYS)
PERIODS = "2021-01-01/2021-01-30", "2021-01-31/2021-03-01"


def terrain(x: Floats, y: Floats) -> Floats:
    """A covariate that is known everywhere."""
    return np.asarray(np.sin(x / 17) * np.cos(y / 23) + np.sin((x + y) / 41))


def simulate(seed: int) -> tuple[xr.Dataset, Floats, Floats]:
    """The data, the cells' centres, and the true values over (day, cell)."""
    random = np.random.default_rng(seed)
    sites = random.uniform(0, SIDE, (N_SITES, 2))
    cells = (np.array(list(np.ndindex(SIDE // CELL, SIDE // CELL))) + 0.5) * CELL
    points = np.vstack([sites, cells])
    distance = cdist(points, points)
    lasting = np.linalg.cholesky(0.16 * np.exp(-distance / 50)) @ random.normal(size=len(points))
    factor = np.linalg.cholesky(0.3 + 0.5 * np.exp(-distance / 120))
    shocks = random.normal(size=(N_DAYS + 20, len(points))) @ factor.T
    passing = lfilter([np.sqrt(1 - PERSISTENCE**2)], [1, -PERSISTENCE], shocks, axis=0)[20:]
    root = 5 - 0.4 * terrain(*points.T) + lasting + passing
    own = OWN_LEVEL * random.normal(size=N_SITES) + NOISE * random.normal(size=(N_DAYS, N_SITES))
    values = np.where(random.random(own.shape) < 0.1, np.nan, (root[:, :N_SITES] + own) ** 2)
    table = pd.DataFrame(
        {"x": sites[:, 0], "y": sites[:, 1], "terrain": terrain(*sites.T)},
        [f"s{number}" for number in range(N_SITES)],
    )
    truth = root[:, N_SITES:] ** 2 + OWN_LEVEL**2 + NOISE**2
    return engine.make_dataset(values, DAYS, table), cells, truth


def replicate(seed: int, preset: str) -> dict[str, tuple[float, float, float]]:
    """For each kind of result: its coverage, mean squared error and mean stated variance."""
    data, cells, truth = simulate(seed)
    shapes = [shapely.box(*box) for box in BOXES]
    of_areas = np.column_stack(
        [truth[:, shapely.contains_xy(shape, *cells.T)].mean(axis=1) for shape in shapes]
    )
    areas = engine.make_areas(data, [engine.Region(str(n), s) for n, s in enumerate(shapes)])
    places = engine.make_targets(data, pd.DataFrame(cells[::13], columns=["x", "y"]))
    areas, places = (
        targets.assign(terrain=("site", terrain(targets["x"].values, targets["y"].values)))
        for targets in (areas, places)
    )
    settings = {"covariates": ["terrain"], "transform": "sqrt"} if preset == "anomalies" else {}
    fit = engine.make_model(preset, **settings).for_targets(data, areas).fit(data)
    noise = np.random.default_rng(seed).normal(size=truth[:, ::13].shape)
    measured = (np.sqrt(truth[:, ::13]) + NOISE * noise) ** 2  # a place's change is a monitor's

    def change(table: Floats) -> Floats:
        return np.asarray(table[30:].mean(axis=0) - table[:30].mean(axis=0))

    results = {
        "area, one day": (engine.predict_areas(fit, data, areas), of_areas),
        "area, period": (engine.predict_areas(fit, data, areas, average=True), of_areas.mean(0)),
        "area, change": (engine.predict_change(fit, data, areas, *PERIODS), change(of_areas)),
        "place, change": (engine.predict_change(fit, data, places, *PERIODS), change(measured)),
    }
    return {
        kind: (
            float(((result["lower95"] <= true) & (true <= result["upper95"])).mean()),
            float(((result["change" if "change" in result else "mean"] - true) ** 2).mean()),
            float((result["standard_error"] ** 2).mean()),
        )
        for kind, (result, true) in results.items()
    }


def main() -> None:
    """Print each preset's coverage, and its ratio of stated to actual errors."""
    count = int(sys.argv[1]) if sys.argv[1:] else 20
    for preset in sys.argv[2:] or ["auto", "anomalies", "spatial-kriging", "sum-metric", "idw"]:
        start, runs = time.process_time(), [replicate(seed, preset) for seed in range(count)]
        print(
            f"{preset}: {count} replicates, {time.process_time() - start:.0f} s of CPU", flush=True
        )
        for kind in runs[0]:
            table = np.array([run[kind] for run in runs])
            coverage, squared_error, variance = table.mean(axis=0)
            doubt = table[:, 0].std() / np.sqrt(max(count - 1, 1))
            ratio = np.sqrt(variance / squared_error)
            print(
                f"  {kind:14} {coverage:.1%} ± {doubt:.1%}, stated/actual {ratio:.2f}", flush=True
            )


if __name__ == "__main__":
    main()
