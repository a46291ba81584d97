"""Maps of Germany at 10 km: sum-metric kriging of PM10 with 50 neighbours, with variances."""

import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import engine


def measure(work: str, job: Callable[[], object]) -> None:
    """Print a row with the job's times, and the peak memory of the process so far."""
    wall, processor = time.perf_counter(), time.process_time()
    job()
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    cells = f"{wall:.3g} s | {processor:.3g} s | {megabytes:.0f} MB | {os.getloadavg()[0]:.1f}"
    print(f"| {work} | {cells} |", flush=True)


def main() -> None:
    """Print the time of each job, after a small one that compiles the loops."""
    data = engine.load("de-pm10")
    fit = engine.make_model("sum-metric").fit(data)
    year = engine.make_grid(data, 10, region="Germany")
    engine.predict(fit, data, year.isel(site=[0, 1]), average=True)
    print("| Work | Time | Processor time | Peak memory | Load |\n|---|---|---|---|---|")
    day = year.sel(time=["2005-06-01"])
    measure(f"One day, {year.sizes['site']:,} cells", lambda: engine.predict(fit, data, day))
    with tempfile.TemporaryDirectory() as folder:
        write = partial(
            engine.write_predictions, fit, data, year, Path(folder) / "map.nc", limit=50
        )
        measure("365 days, written as NetCDF", write)
        measure("Their average, written as NetCDF", partial(write, average=True))


if __name__ == "__main__":
    main()
