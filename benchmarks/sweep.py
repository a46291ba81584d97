"""Every preset under every scheme on every data set, in one fold each.

A combination either predicts every value or says beforehand why it does not apply. Any other is
listed, and so is one whose RMSE is far above that of the overall mean.
"""

import argparse
import json
import time
from collections import Counter
from pathlib import Path
from typing import Any

import xarray as xr

import engine
from benchmarks.datasets import DATA, is_absent, load

SCHEMES = ("site", "site-folds", "blocks", "gaps", "times", "loo", "forecast", "random")
_POOR_RMSE_RATIO = 2


def attempt(data: xr.Dataset, preset: str, scheme: str) -> dict[str, Any]:
    """The scores of the scheme's middle fold, or the reason that was given beforehand."""
    try:
        folds = engine.make_folds(data, scheme)
        planned = engine.plan_validation(data, preset, [folds[len(folds) // 2]])
    except engine.InputError as error:
        return {"refused": str(error)}
    start = time.process_time()
    result = engine.cross_validate(data, preset, planned.setup.folds)
    scores = result.scores.iloc[0]
    return {
        **{name: float(scores[name]) for name in ("n", "failed", "rmse", "coverage95")},
        "seconds": time.process_time() - start,
        "problems": result.problems,
    }


def outcome(row: dict[str, Any], mean: dict[str, Any]) -> str:
    """A word for a combination, given the row of the overall mean."""
    if "refused" in row:
        return "does not apply"
    if row["failed"]:
        return "failed"
    return "poor" if row["rmse"] > _POOR_RMSE_RATIO * mean["rmse"] else "sound"


def main() -> None:
    """Print the counts for each data set, then the combinations that need a look."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="DATA", help=", ".join(DATA))
    parser.add_argument("--presets", nargs="+", default=list(engine.MODELS))
    parser.add_argument("--cache", type=Path, metavar="FOLDER", help="keep each result here")
    options = parser.parse_args()
    kinds, remarks = ("sound", "does not apply", "poor", "failed"), []
    print(f"| Data | {' | '.join(map(str.capitalize, kinds))} | Longest fold |\n{'|---' * 6}|")
    for name in options.names or DATA:
        if is_absent(name):
            continue
        data, path = load(name), options.cache and options.cache / f"{name}.json"
        rows = json.loads(path.read_text()) if path and path.exists() else {}
        counts = Counter[str]()
        for scheme in SCHEMES:
            for preset in dict.fromkeys(["mean", *options.presets]):
                if (key := f"{preset} under {scheme}") not in rows:
                    rows[key] = attempt(data, preset, scheme)
                    if path:
                        path.parent.mkdir(parents=True, exist_ok=True)
                        path.write_text(json.dumps(rows))
                counts[kind := outcome(rows[key], rows[f"mean under {scheme}"])] += 1
                if kind in kinds[2:]:
                    remarks.append(f"{name}, {key}: {kind}, {rows[key]}")
        longest = max(row.get("seconds", 0) for row in rows.values())
        cells = " | ".join(str(counts[kind]) for kind in kinds)
        print(f"| {name} | {cells} | {longest:.0f} s |", flush=True)
    print("", *remarks, sep="\n")


if __name__ == "__main__":
    main()
