"""Each model's estimate of its memory, beside the peak of one validation fold and a map.

Each runs in a fork of this process, so that its peak is its own. Arguments choose among the
networks and the models, as in ``python -m benchmarks.memory wide basis``. It needs Linux.
"""

import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import psutil
import xarray as xr

import engine
from benchmarks.scale import write_network
from engine.mapping.grids import cell_size_for
from engine.mapping.predictor import Predictor
from engine.parallel.memory import return_freed_memory
from engine.parallel.threads import one_blas_thread

# Sites and days.
NETWORKS = {
    "few": (60, 80),
    "small": (69, 365),
    "survey": (3_500, 1),
    "wide": (1_500, 30),
    "long": (50, 10_000),
    "large": (500, 3_650),
}
PRESETS = (
    *("mean", "nearest", "idw", "kernel", "regression", "glm", "gam", "glmm"),
    *("spatial-kriging", "sum-metric", "cokriging", "basis", "state-space", "anomalies"),
    *("empirical-covariance", "vector-autoregression", "occurrence-amount", "stack", "auto"),
)
MODELS = {preset: engine.make_model(preset) for preset in PRESETS}
# These are slow, and so are measured only on few values.
VARIANTS = {
    "300-neighbours": engine.make_model("metric", neighbours=300),
    "all-neighbours": engine.make_model("metric", neighbours="all"),
    "taper": engine.make_model("metric", neighbours="all", neighbourhood="tapered"),
    "gls": engine.make_model("regression", errors="metric"),
    **{name: engine.make_model("metric", estimator=name) for name in ("pairwise", "vecchia", "ml")},
}
_MAP_CELLS, _MAP_TIMES = 3_000, 10


def network(sites: int, days: int) -> xr.Dataset:
    """Whole numbers from 0 up, which every model takes."""
    with tempfile.TemporaryDirectory() as folder:
        write_network(path := Path(folder) / "network.csv", sites, days, "D")
        data = engine.load(path)
    return data.assign(value=data["value"].copy(data=data["value"].values.clip(0).round()))


def peak_bytes(model: engine.Model, data: xr.Dataset) -> int:
    """The most that a fold and a map from its fit add to the resident memory of this process."""
    fold = engine.make_folds(data, "site-folds")[0]
    cells = min(_MAP_CELLS, data["value"].size // 50 + 20)
    grid = engine.make_grid(data, cell_size_for(data, cells), data["time"].values[:_MAP_TIMES])
    return_freed_memory()  # or it would be used again unnoticed
    before = psutil.Process().memory_info().rss
    fit = model.fit(training := fold.training(data))
    fit.predict(*fold.targets(data))
    with ThreadPoolExecutor(1) as worker:
        for _ in Predictor(fit, training, grid).chunks(executor=worker, checks_intervals=False):
            pass
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 - before


def measure(model: engine.Model, data: xr.Dataset) -> int:
    """The peak in a process of its own."""
    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        return pool.submit(peak_bytes, model, data).result()


def main() -> None:
    """Print a row for each network and each model that applies to it."""
    sizes = {name: size for name, size in NETWORKS.items() if name in sys.argv} or NETWORKS
    every = MODELS | VARIANTS
    models = {name: model for name, model in every.items() if name in sys.argv} or every
    scheme, tiny = engine.Scheme(name="site-folds"), network(12, 20)
    for name in set(models) - set(VARIANTS):
        peak_bytes(models[name], tiny)  # loads the compiled loops
    print("| Sites × days | Model | Peak | Estimate | Ratio |\n|---|---|---|---|---|")
    for size, (sites, days) in sizes.items():
        data = network(sites, days)
        for name, model in models.items():
            if (name in VARIANTS) == (size == "few") and model.objection(data, scheme) is None:
                peak, estimate = measure(model, data), model.memory_needed(data)
                cells = f"{peak / 1e6:,.0f} MB | {estimate / 1e6:,.0f} MB | {estimate / peak:.1f}"
                print(f"| {sites:,} × {days:,} | {name} | {cells} |", flush=True)


if __name__ == "__main__":
    with one_blas_thread():
        main()
