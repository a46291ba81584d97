"""The automatic search against the best single preset, in the folds of one scheme.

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


def score(data: xr.Dataset, preset: str, folds: list[engine.Fold]) -> dict[str, Any]:
    """RMSE, coverage, the share of values that were not predicted, and the seconds."""
    start = time.perf_counter()
    try:
        row = engine.cross_validate(data, preset, folds).scores.iloc[0]
    except engine.KrigeboardError:  # the preset does not apply
        return {"rmse": np.nan, "coverage95": np.nan, "failed": 1.0, "seconds": 0.0}
    return {
        "rmse": float(row["rmse"]),
        "coverage95": float(row["coverage95"]),
        "failed": float(row["failed"] / (row["n"] + row["failed"])),
        "seconds": time.perf_counter() - start,
    }


def single_scores(
    data: xr.Dataset, presets: list[str], folds: list[engine.Fold], path: Path | None
) -> dict[str, float]:
    """The RMSE of each single preset that predicts every value."""
    scores = json.loads(path.read_text()) if path and path.exists() else {}
    for preset in presets:
        if preset not in ("auto", "stack", *scores):
            scores[preset] = score(data, preset, folds)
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
    parser.add_argument("--scheme", default="site-folds")
    parser.add_argument("--horizon", type=int, help="of a forecast, in steps")
    parser.add_argument("--first", type=int, help="run only so many of the folds")
    parser.add_argument("--against", nargs="+", default=list(engine.MODELS), metavar="PRESET")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(DATA):
        parser.error(f"there is no data set {', '.join(sorted(unknown))}")
    print("| Data | Sites | Values | RMSE | Coverage | Seconds | Best preset | Its RMSE | Gap |")
    print("|---" * 9 + "|")
    for name in arguments.names or [name for name in DATA if name not in TOO_FEW_SITES]:
        if is_absent(name):
            print(f"| {name} | absent: it is in ../shared |")
            continue
        data = load(name)
        settings = {"seed": arguments.seed, "horizon": arguments.horizon}
        folds = engine.make_folds(data, arguments.scheme, **settings)[: arguments.first]
        key = "-".join(map(str, [name, arguments.scheme, len(folds), *settings.values()]))
        presets = [preset for preset in arguments.against if preset not in TOO_SLOW.get(name, ())]
        singles = single_scores(
            data, presets, folds, arguments.cache and arguments.cache / f"{key}.json"
        )
        auto = score(data, "auto", folds)
        best = min(singles, key=singles.__getitem__)
        failed = f" ({auto['failed']:.1%} not predicted)" if auto["failed"] else ""
        print(
            f"| {name} | {data.sizes['site']:,} | {int(data['value'].count()):,} "
            f"| {auto['rmse']:.4g}{failed} | {auto['coverage95']:.1%} | {auto['seconds']:.0f} "
            f"| `{best}` | {singles[best]:.4g} | {auto['rmse'] / singles[best] - 1:+.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
