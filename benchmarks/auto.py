"""The automatic search against every single preset, in ten folds of sites.

Arguments name the data sets to run; by default all that are at hand. With ``--cache FOLDER`` the
single presets' scores are kept there, and are not computed again.
"""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import engine
from benchmarks.datasets import DATA, is_absent, load

TOO_SLOW = {"sst": ("basis",)}
TOO_FEW_SITES = ("openaq",)


def score(data: xr.Dataset, preset: str, seed: int) -> dict[str, Any]:
    """RMSE, coverage, the share of values that were not predicted, and processor seconds."""
    folds, start = engine.make_folds(data, "site-folds", folds=10, seed=seed), time.process_time()
    try:
        row = engine.cross_validate(data, preset, folds).scores.iloc[0]
    except engine.KrigeboardError:  # the preset does not apply
        return {"rmse": np.nan, "coverage95": np.nan, "failed": 1.0, "seconds": 0.0}
    return {
        "rmse": float(row["rmse"]),
        "coverage95": float(row["coverage95"]),
        "failed": float(row["failed"] / (row["n"] + row["failed"])),
        "seconds": time.process_time() - start,
    }


def single_scores(name: str, data: xr.Dataset, seed: int, cache: Path | None) -> dict[str, float]:
    """The RMSE of each single preset that predicts every value."""
    path = cache / f"{name}-{seed}.json" if cache else None
    scores = json.loads(path.read_text()) if path and path.exists() else {}
    for preset in engine.MODELS:
        if preset not in ("auto", "stack", *TOO_SLOW.get(name, ()), *scores):
            scores[preset] = score(data, preset, seed)
            if path:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(json.dumps(scores))
    return {preset: row["rmse"] for preset, row in scores.items() if not row["failed"]}


def main() -> None:
    """Print a row for each data set."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="DATA", help=", ".join(DATA))
    parser.add_argument("--cache", type=Path, metavar="FOLDER")
    parser.add_argument("--seed", type=int, default=0, help="of the folds")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(DATA):
        parser.error(f"there is no data set {', '.join(sorted(unknown))}")
    print("| Data | Sites | Values | RMSE | Coverage | Seconds | Best preset | Its RMSE | Gap |")
    print("|---" * 9 + "|")
    remarks = []
    for name in arguments.names or [name for name in DATA if name not in TOO_FEW_SITES]:
        if is_absent(name):
            print(f"| {name} | absent: it is in ../shared |")
            continue
        data = load(name)
        singles = single_scores(name, data, arguments.seed, arguments.cache)
        auto = score(data, "auto", arguments.seed)
        best = min(singles, key=singles.__getitem__)
        failed = f" ({auto['failed']:.1%} not predicted)" if auto["failed"] else ""
        print(
            f"| {name} | {data.sizes['site']:,} | {int(data['value'].count()):,} "
            f"| {auto['rmse']:.4g}{failed} | {auto['coverage95']:.1%} | {auto['seconds']:.0f} "
            f"| `{best}` | {singles[best]:.4g} | {auto['rmse'] / singles[best] - 1:+.1%} |",
            flush=True,
        )
        if name == "de-pm10":
            ratio = auto["rmse"] / singles["sum-metric"] - 1
            remarks.append(f"de-pm10: {ratio:+.1%} against sum-metric, {singles['sum-metric']:.4g}")
    print("", *remarks, sep="\n")


if __name__ == "__main__":
    main()
