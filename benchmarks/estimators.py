"""The likelihoods, on the German PM10 data."""

from pathlib import Path

import engine
from benchmarks.timing import report

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "pm10-altitude.toml"


def main() -> None:
    """Print the time of each fit, and the example's held-out error."""
    data = engine.load("de-pm10")
    january = data.sel(time="2005-01")
    january = january.isel(site=january["value"].notnull().all("time"))
    pairwise = engine.make_model("gneiting", estimator="pairwise", max_distance=300)
    vecchia = engine.make_model("metric", joint_shape="exponential", estimator="vecchia")
    print("| Work | Time |\n|---|---|")
    complete = f"{january.sizes['site']} complete sites in January"
    report(f"Pairwise Gneiting, {complete}", lambda: pairwise.fit(january))
    report("Pairwise Gneiting, all values", lambda: pairwise.fit(data))
    report("Vecchia, metric exponential, 30 neighbours, all values", lambda: vecchia.fit(data), 1)
    scores = engine.cross_validate(data, engine.read_model(EXAMPLE)).scores
    print(f"\n{EXAMPLE.name}, leave-site-out with refits: RMSE {scores['rmse'].item():.3f}")


if __name__ == "__main__":
    main()
