"""The models for counts, in ten-fold validation on `synthetic-counts` and on the wrens."""

import time

import engine
from benchmarks import datasets

PRESETS = ("glm", "gam", "glmm")
SCHEMES = ("site-folds", "gaps")


def main() -> None:
    """Print each model's held-out scores, and the processor time of all its folds."""
    sets = {"synthetic-counts": engine.load("synthetic-counts")}
    if not datasets.is_absent("wren"):
        sets["wren"] = datasets.load("wren")
    print("| Data | Scheme | Model | CRPS | RMSE | Coverage | Time |\n" + "|---" * 7 + "|")
    for scheme in SCHEMES:
        for name, data in sets.items():
            folds = engine.make_folds(data, scheme, folds=10)
            for preset in PRESETS:
                start = time.process_time()
                scores = engine.cross_validate(data, preset, folds).scores.loc[preset]
                print(
                    f"| `{name}` | `{scheme}` | `{preset}` | {scores['crps']:.3f} | "
                    f"{scores['rmse']:.3f} | {scores['coverage95']:.1%} | "
                    f"{time.process_time() - start:.1f} s |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
