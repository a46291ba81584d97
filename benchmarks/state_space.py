"""The state-space model, on the German PM10 data and, where they are at hand, Piemonte's."""

from functools import partial
from pathlib import Path

import engine
from benchmarks.timing import report

PIEMONTE = Path(__file__).resolve().parents[2] / "shared" / "data" / "piemonte_pm10"


def main() -> None:
    """Print the time of each fit, and the log-likelihood that it reaches on the Piemonte data."""
    data, model = engine.load("de-pm10"), engine.make_model("state-space")
    print("| Work | Time |\n|---|---|")
    for dimension in (1, 4):
        fit = partial(model.replace(dimension=dimension).fit, data)
        report(f"German PM10, dimension {dimension}", fit)
    if not PIEMONTE.is_dir():
        print("\nThe Piemonte data in ../shared are absent.")
        return
    data = engine.load(PIEMONTE / "observations.csv", variable="log_pm10")
    model = model.replace(
        covariates=["emissions", "altitude_km"], first_variance=1, autocorrelation=0
    )
    report("Piemonte, direct maximisation", lambda: model.fit(data))
    report("Piemonte, EM", lambda: model.replace(estimator="em").fit(data))
    print(f"\nPiemonte: log-likelihood {model.fit(data).objective:.4f}")


if __name__ == "__main__":
    main()
