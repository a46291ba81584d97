"""The steps of Gräler, Pebesma and Heuvelink (2016), beside gstat."""

from typing import Any

import numpy as np
import xarray as xr

import engine
from benchmarks.peers.clock import timed
from benchmarks.peers.launch import run_peer
from benchmarks.peers.table import Agreement, Row
from benchmarks.peers.values import long_form, same_bins
from engine import Component

# The paper's shapes and its sum-metric model, as in gstat.R.
_SUM = {"space": "spherical", "time": "exponential", "joint": "spherical"}
_SHAPES: dict[str, dict[str, Any]] = {
    "separable": {"space": "exponential", "time": "spherical"},
    "product-sum": {"space": "exponential", "time": "spherical"},
    "metric": {"joint": "matern", "fixed": {"joint.smoothness": 0.6}},
    "sum-metric": _SUM,
    "simple-sum-metric": _SUM,
}
_SUM_METRIC = engine.SumMetric(
    space=Component(shape="spherical", sill=16.4, range=67),
    time=Component(shape="exponential", sill=9.3, range=0.9),
    joint=Component(shape="spherical", sill=91.5, range=999, nugget=7.3),
    anisotropy=185,
)
_TIMED_SITES, _NEIGHBOURS = 2, 50


def variogram(data: xr.Dataset) -> Row:
    """Each side chooses its default bins."""
    seconds, sample = timed(lambda: engine.sample_variogram(data), 9)
    return Row(
        "Sample variogram, 7 lags",
        seconds,
        "gstat",
        lambda: run_peer("gstat", {"work": "variogram"}, values=long_form(data)),
        lambda answer: same_bins(sample, answer),
    )


def fits(data: xr.Dataset) -> Row:
    """The same bins, weights and shapes. Only gstat is given starting values."""
    sample = engine.sample_variogram(data)
    job = {"work": "fits", "anisotropy": engine.linear_anisotropy(sample)}
    seconds, found = timed(
        lambda: [engine.fit_variogram(sample, name, **shapes) for name, shapes in _SHAPES.items()]
    )

    def check(answer: dict[str, Any]) -> Agreement:
        ratios = np.array([fit.weighted_mse for fit in found]) / answer["mse"]
        listed = ", ".join(f"{ratio:.4f}" for ratio in ratios)
        return Agreement(
            bool(np.all(ratios < 1 + 5e-5)), f"our weighted MSE over gstat's: {listed}"
        )

    return Row(
        "Five families fitted, with the same shapes",
        seconds,
        "gstat",
        lambda: run_peer("gstat", job, bins=sample.to_frame()),
        check,
    )


def leave_site_out(data: xr.Dataset) -> Row:
    """gstat seeks the most correlated values among the 100 nearest only, and breaks ties in its
    own way, so predictions are close rather than equal.
    """
    model = engine.make_model("sum-metric", covariance=_SUM_METRIC, neighbours=_NEIGHBOURS)
    seconds, result = timed(lambda: engine.cross_validate(data, model, refit=False))
    table = result.predictions.sort_values(["site", "time"])
    ours = table[table["site"].isin(data["site"].values[:_TIMED_SITES])]
    job = {"work": "sites", "sites": _TIMED_SITES, "neighbours": _NEIGHBOURS}

    def check(answer: dict[str, Any]) -> Agreement:
        mean, observed = ours["mean"].to_numpy(), ours["observed"].to_numpy()
        gaps = np.abs(mean - answer["mean"])
        error = abs(np.linalg.norm(mean - observed) / np.linalg.norm(answer["mean"] - observed) - 1)
        variance = np.abs(ours["variance"].to_numpy() / answer["variance"] - 1).max()
        return Agreement(
            bool(np.median(gaps) < 0.1 and error < 0.01 and variance < 0.01),
            f"means within {np.median(gaps):.2g} µg/m³ at the median and {gaps.max():.2g} at most, "
            f"RMSE within {error:.2%}, variances within {variance:.2%}",
        )

    return Row(
        f"Leave-site-out, sum-metric, {_NEIGHBOURS} neighbours, fixed parameters; gstat scaled "
        f"from {_TIMED_SITES} stations ({len(ours):,} values) to all {len(table):,}",
        seconds,
        "gstat",
        lambda: run_peer("gstat", job, values=long_form(data)),
        check,
        scale=len(table) / len(ours),
    )
