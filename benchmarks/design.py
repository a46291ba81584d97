"""Whether ten designed sites lower the error more than ten random ones, and how long it takes.

Each start draws 20 sites of `midwest-ozone`. The design sees only their values, and the positions
of the others. The model is then fitted again to the 30 sites, and scored at sites that neither the
design nor the random choice took, so that both are judged on the same values.
"""

import argparse
import time
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import t as student

import engine
from engine.analysis.request import AnalysisRequest
from engine.data.space.geometry import Sites
from engine.geography.elevation import ELEVATION
from engine.mapping.areas import default_region
from engine.mapping.design import network
from engine.numerics.arrays import Floats, Integers

START, ADDED, RANDOM_SETS = 20, 10, 2


def squared_errors(model: engine.Model, data: xr.Dataset, sites: Integers) -> Floats:
    """Over (time, site), for the model fitted to some of the sites."""
    predicted = model.fit(data.isel(site=np.sort(sites))).predict(data).mean
    return np.asarray((predicted - data["value"]).transpose("time", "site").values ** 2)


def farthest(data: xr.Dataset, start: Integers, offered: Integers) -> Integers:
    """The candidates that are each farthest from all sites so far, which needs no model."""
    sites, chosen = Sites.of(data), list(start)
    for _ in range(ADDED):
        distances = sites.take(offered).distances(sites.take(np.array(chosen)))
        chosen.append(offered[distances.min(axis=1).argmax()])
    return np.array(chosen[START:])


def one_start(
    model: engine.Model, data: xr.Dataset, grid: xr.Dataset, seed: int, is_split: bool
) -> list[dict[str, object]]:
    """The RMSE of each way to choose. If `is_split`, half of the sites serve only for scoring."""
    random = np.random.default_rng(seed)
    start, others = np.split(random.permutation(data.sizes["site"]), [START])
    offered, scored = np.array_split(others, 2) if is_split else (others, others)
    known, places = data.isel(site=np.sort(start)), data.drop_vars("value")
    design = partial(engine.design_network, model.fit(known), known)

    def designed(targets: xr.Dataset) -> Integers:
        ids = design(targets, ADDED, candidates=places.isel(site=offered)).new_sites["site"]
        return np.asarray(data.indexes["site"].get_indexer(pd.Index(ids)))

    ways = {
        "Designed for the other sites' positions": designed(places.isel(site=scored)),
        "Designed for the whole region": designed(grid),
        "Farthest from all sites": farthest(data, start, offered),
    }
    draws = [random.choice(offered, ADDED, replace=False) for _ in range(RANDOM_SETS)]
    by_chance = [squared_errors(model, data, np.append(start, draw)) for draw in draws]
    at_first, rows = squared_errors(model, data, start), []
    for way, chosen in ways.items():
        by_way = squared_errors(model, data, np.append(start, chosen))
        for draw, errors in zip(draws, by_chance, strict=True):
            left = np.setdiff1d(scored, np.append(chosen, draw))
            tables = {"start": at_first, "random": errors, "chosen": by_way}
            rmse = {name: np.nanmean(table[:, left]) ** 0.5 for name, table in tables.items()}
            rows.append({"way": way, "seed": seed, **rmse})
    return rows


def compare(preset: str, starts: int, is_split: bool) -> None:
    """Print each way's mean RMSE, and its difference from random with a 95% interval."""
    data, model = engine.load("midwest-ozone"), engine.make_model(preset)
    grid = engine.make_grid(data, 40, region=default_region(data))
    rows = [row for seed in range(starts) for row in one_start(model, data, grid, seed, is_split)]
    print("| Choice | 20 sites | 10 random | 10 chosen | Chosen − random | Better in |")
    for way, table in pd.DataFrame(rows).groupby("way", sort=False):
        rmse = table.groupby("seed")[["start", "random", "chosen"]].mean()
        difference = rmse["chosen"] - rmse["random"]
        error = difference.std() / starts**0.5
        low, high = student.interval(0.95, starts - 1, difference.mean(), error)
        means = " | ".join(f"{value:.2f}" for value in rmse.mean())
        print(
            f"| {way} | {means} | {difference.mean():+.2f} ({low:+.2f} to {high:+.2f}) | "
            f"{(difference < 0).sum()} of {starts} |",
            flush=True,
        )


def speed() -> None:
    """Print the CPU time for ten places on the default grid, and the gain that screening misses."""
    ozone, pm10 = engine.load("midwest-ozone"), engine.load("de-pm10")
    with_height = engine.make_model("anomalies", transform="sqrt", covariates=[ELEVATION])
    for name, data, model, limit in (
        ("midwest-ozone", ozone, with_height, 80),
        ("midwest-ozone", ozone, engine.make_model("sum-metric"), 80),
        ("midwest-ozone", ozone, engine.make_model("auto"), 80),
        ("de-pm10", pm10, engine.make_model("auto"), 50),
    ):
        fit, data, grid = engine.fit_for_targets(model, data, AnalysisRequest().grid(data))
        cells = [name, model.label, len(fit.weighted_members()) or 1, f"{grid.sizes['site']:,}"]
        for aim in (None, limit):
            seconds = []
            for _ in range(3):
                began = time.process_time()
                design = engine.design_network(fit, data, grid, ADDED, limit=aim)
                seconds.append(time.process_time() - began)
            cells.append(f"{np.median(seconds):.1f} s")
        if not model.is_search:  # a blend's full matrices take gigabytes
            usual, network.SCREENED_PAIRS = network.SCREENED_PAIRS, grid.sizes["site"] ** 2
            full = engine.design_network(fit, data, grid, ADDED, limit=limit)
            network.SCREENED_PAIRS = usual
            gains = [each.new_sites["total_gain"].iloc[-1] for each in (design, full)]
            cells.append(f"{gains[0] / gains[1]:.1%} of the gain of a full search")
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> None:
    """Run one part."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["errors", "speed"])
    parser.add_argument("--model", default="anomalies")
    parser.add_argument("--starts", type=int, default=100)
    parser.add_argument("--split", action="store_true", help="Keep half of the sites for scoring.")
    arguments = parser.parse_args()
    if arguments.part == "speed":
        speed()
    else:
        compare(arguments.model, arguments.starts, arguments.split)


if __name__ == "__main__":
    main()
