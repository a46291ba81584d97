"""The models for counts, in ten folds of sites of `synthetic-counts` and of the wrens."""

import time

import engine
from benchmarks import datasets

PRESETS = ("glm", "gam", "glmm")


def main() -> None:
    """Print each model's held-out scores, and the processor time of all its folds."""
    sets = {"synthetic-counts": engine.load("synthetic-counts")}
    if not datasets.is_absent("wren"):
        sets["wren"] = datasets.load("wren")
    print("| Data | Model | CRPS | RMSE | Coverage | Time |\n" + "|---" * 6 + "|")
    for name, data in sets.items():
        folds = engine.make_folds(data, "site-folds", folds=10)
        for preset in PRESETS:
            start = time.process_time()
            scores = engine.cross_validate(data, preset, folds).scores.loc[preset]
            print(
                f"| `{name}` | `{preset}` | {scores['crps']:.3f} | {scores['rmse']:.3f} | "
                f"{scores['coverage95']:.1%} | {time.process_time() - start:.1f} s |"
            )


if __name__ == "__main__":
    main()
