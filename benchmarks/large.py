"""Reading large files, and clicking in the dashboard with 500 sites and 3,650 times."""

import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import engine
from benchmarks.browser import click_delay, dashboard
from benchmarks.timing import report
from tests.browser.tab import Tab


def write_network(path: Path) -> None:
    """Ten years of daily values at 500 sites, as a long CSV."""
    random = np.random.default_rng(0)
    sites = pd.DataFrame(
        random.uniform([6, 47], [15, 55], (500, 2)).round(6), columns=["lon", "lat"]
    )
    sites.insert(0, "site", [f"Station number {number:04}" for number in sites.index])
    table = sites.merge(pd.DataFrame({"date": pd.date_range("2010", periods=3_650)}), how="cross")
    table.assign(ozone=random.gamma(4, 5, len(table)).round(2)).to_csv(path, index=False)


def write_grid(path: Path) -> None:
    """Fifty million cells."""
    values = np.random.default_rng(0).standard_normal((5_000, 100, 100), np.float32)
    axis = np.arange(100) / 10
    coords = {"time": pd.date_range("2000", periods=5_000), "lat": axis, "lon": axis}
    xr.Dataset({"t2m": (tuple(coords), values)}, coords).to_netcdf(path, engine="h5netcdf")


def time_dashboard(path: Path) -> None:
    """Upload the file, then click in the Hovmöller diagram."""
    with dashboard() as (browser, address):
        tab = Tab(browser, address)
        start = time.perf_counter()
        tab.upload(path)
        tab.until(lambda: tab.plot("ozone, ", "view.has_finished()"))
        print(f"| The CSV, from upload to map | {time.perf_counter() - start:.3g} s |")
        delays = [click_delay(tab, f"Date.UTC(201{n}, 6, 1)", 20 + 45 * n) for n in range(10)]
        print(f"| Click in its Hovmöller diagram to repaint | {statistics.median(delays):.2g} s |")


def main() -> None:
    """Print the time of each step."""
    print("| Work | Time |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        write_network(table := Path(folder) / "network.csv")
        size = f"{table.stat().st_size / 1e6:.0f} MB"
        report(f"Read a CSV of 500 sites × 3,650 days ({size})", lambda: engine.load(table), 1)
        time_dashboard(table)
        write_grid(grid := Path(folder) / "grid.nc")
        report("Read a NetCDF grid of 50 million cells", lambda: engine.load(grid), 1)


if __name__ == "__main__":
    main()
