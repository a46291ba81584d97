"""The main job on the German PM10 data."""

import engine
from benchmarks.timing import report

FAMILIES = ("separable", "product-sum", "metric", "sum-metric", "simple-sum-metric")


def main() -> None:
    """Print the time of each step."""
    data = engine.load("de-pm10")
    sample = engine.sample_variogram(data)
    covariance = engine.fit_variogram(sample, "sum-metric").covariance
    fixed = engine.make_model("sum-metric", covariance=covariance)
    print("| Work | Time |\n|---|---|")
    report("Sample variogram, 7 lags", lambda: engine.sample_variogram(data), 9)
    report("Five families fitted", lambda: [engine.fit_variogram(sample, f) for f in FAMILIES])
    report(
        "Leave-site-out, sum-metric, 50 neighbours, fixed parameters",
        lambda: engine.cross_validate(data, fixed, refit=False),
    )
    report("The same, refitted in each fold", lambda: engine.cross_validate(data, "sum-metric"))


if __name__ == "__main__":
    main()
