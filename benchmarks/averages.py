"""How often the 95% intervals of annual and monthly averages hold at hidden sites.

Each model is fitted without the hidden sites. A site's average counts if it has at least three
quarters of the period's values. Arguments name the data sets to run; by default all.
"""

import argparse
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

import engine

_MIN_COMPLETENESS = 0.75
PRESETS = ("mean", "gam", "spatial-kriging", "metric", "sum-metric", "state-space")


def uneven_sites(seed: int = 0, sites: int = 140, days: int = 365) -> xr.Dataset:
    """A seasonal field with memory, at sites that each have a level of their own."""
    random = np.random.default_rng(seed)
    xy = random.uniform(0, 400, (sites, 2))
    root = np.linalg.cholesky(np.exp(-np.linalg.norm(xy[:, None] - xy, axis=2) / 150))
    field = random.normal(size=(days, sites)) @ root.T
    for day in range(1, days):
        field[day] = 0.6 * field[day - 1] + 0.8 * field[day]
    season = 3 * np.cos(2 * np.pi * np.arange(days) / 365)[:, None]
    values = 30 + season + 4 * field + random.normal(0, 2, sites) + random.normal(size=field.shape)
    values[random.random(values.shape) < 0.03] = np.nan
    table = pd.DataFrame(xy, [f"S{n:03}" for n in range(sites)], ["x", "y"])
    times = pd.date_range("2021-01-01", periods=days)
    return engine.make_dataset(values, times, table, coordinate_unit="km")


# For each data set: how to get it, the number of hidden sites, and how often they are drawn.
DATA: dict[str, tuple[Callable[[], xr.Dataset], int, int]] = {
    "de-pm10": (lambda: engine.load("de-pm10"), 26, 12),
    "uneven-sites": (uneven_sites, 100, 3),
    "midwest-ozone": (lambda: engine.load("midwest-ozone"), 60, 3),
}


def split(whole: xr.Dataset, count: int, seed: int) -> tuple[xr.Dataset, xr.Dataset]:
    """The data without `count` random sites, and those sites."""
    order = np.random.default_rng(seed).permutation(whole.sizes["site"])
    return whole.isel(site=np.sort(order[count:])), whole.isel(site=np.sort(order[:count]))


def standardised_errors(fit: engine.Fit, data: xr.Dataset, hidden: xr.Dataset) -> np.ndarray:
    """The error of each hidden site's average over its times, in standard errors."""
    found = engine.predict(fit, data, hidden, average=True)
    scores = (found["mean"] - hidden["value"].mean("time")) / found["standard_error"]
    return np.asarray(scores[hidden["value"].notnull().mean("time") >= _MIN_COMPLETENESS].values)


def coverage(scores: list[np.ndarray]) -> str:
    """The share of the 95% intervals that hold."""
    pooled = np.concatenate(scores)
    pooled = pooled[~np.isnan(pooled)]
    return f"{np.mean(np.abs(pooled) <= 1.96):.0%}" if len(pooled) else ""


def main() -> None:
    """Print a row for each data set and model."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="DATA", help=", ".join(DATA))
    parser.add_argument("--model", action="append", help="a preset; repeatable")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(DATA):
        parser.error(f"there is no data set {', '.join(sorted(unknown))}")
    print("| Data | Model | Whole period | Months |\n|---|---|---|---|")
    for name in arguments.names or DATA:
        load, count, draws = DATA[name]
        splits = [split(load(), count, seed) for seed in range(draws)]
        for preset in arguments.model or PRESETS:
            whole, months = [], []
            try:
                for data, hidden in splits:
                    fit = engine.make_model(preset).fit(data)
                    whole.append(standardised_errors(fit, data, hidden))
                    for _, month in hidden.groupby("time.month"):
                        months.append(standardised_errors(fit, data, month))
            except engine.KrigeboardError:  # it cannot predict at new places
                continue
            if coverage(whole):
                print(f"| {name} | {preset} | {coverage(whole)} | {coverage(months)} |", flush=True)


if __name__ == "__main__":
    main()
