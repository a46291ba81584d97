"""Cokriging against the true model in simulation, and its speed: python -m benchmarks.cokriging."""

import time

import numpy as np

import engine
from tests.coregionalised import network, true_model, with_new_places

SEEDS = 20


def accuracy(few: int, times: int) -> None:
    """Print the RMSE at new places as a share of the true model's, and the coverage."""
    alone = "spatial-kriging" if times == 1 else "anomalies"
    models = [true_model(times), engine.make_model("cokriging"), engine.make_model(alone)]
    squares, covered = np.zeros((SEEDS, len(models))), np.zeros(SEEDS)
    for seed in range(SEEDS):
        data, targets, truth = with_new_places(few, times, seed)
        predictions = [model.fit(data).predict(targets) for model in models]
        squares[seed] = [np.mean((p.mean.values - truth) ** 2) for p in predictions]
        low, high = (predictions[1].quantile(p).values for p in (0.025, 0.975))
        covered[seed] = np.mean((low <= truth) & (truth <= high))
    ratios = np.sqrt(squares.mean(axis=0) / squares[:, 0].mean())
    print(
        f"{few} and {4 * few} sites, {times} times: cokriging {ratios[1]:.3f} (worst seed "
        f"{np.sqrt(squares[:, 1] / squares[:, 0]).max():.3f}), {alone} {ratios[2]:.3f}, coverage "
        f"{covered.mean():.3f}"
    )


def speed(few: int) -> None:
    """Print the processor time for a year of days, a tenth of them missing."""
    data, model = network(few, 4 * few, 365), engine.make_model("cokriging")
    grid, marks = engine.make_grid(data, 1.4), [time.process_time()]
    fit = model.fit(data)
    marks.append(time.process_time())
    engine.cross_validate(data, model, "site-folds")
    marks.append(time.process_time())
    engine.predict(fit, data, grid, average=True)
    seconds = np.diff([*marks, time.process_time()])
    print(
        f"{few} and {4 * few} sites: fit {seconds[0]:.1f} s, ten folds {seconds[1]:.1f} s, "
        f"mean of {grid.sizes['time']} days on {grid.sizes['site']} cells {seconds[2]:.1f} s"
    )


if __name__ == "__main__":
    for size in ((40, 1), (15, 100)):
        accuracy(*size)
    for count in (15, 60):
        speed(count)
