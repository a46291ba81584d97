"""One job beside each of the Python peers."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

import engine
from benchmarks.peers.clock import timed
from benchmarks.peers.launch import run_peer
from benchmarks.peers.table import Agreement, Row
from benchmarks.peers.values import extent, first_days, long_form, same_bins, same_predictions

_NEIGHBOURS, _JUDGED_DAYS = 30, 46
# An optimum no further below another in log-likelihood is as good for any inference.
_LIKELIHOOD_TOLERANCE = 2


def gpboost(data: xr.Dataset) -> Row:
    """Both order the values by time, and at random within a time. Each side's own likelihood
    depends on that order and on its neighbours, so the exact likelihood judges both optima.
    """
    model = engine.make_model(
        "metric", joint_shape="exponential", estimator="vecchia", vecchia_neighbours=_NEIGHBOURS
    )
    with threadpool_limits(1):
        model.fit(first_days(data, 14))
        seconds, fit = timed(lambda: model.fit(data), 1, warm=False)
    assert isinstance(fit, engine.KrigingFit)

    def check(answer: dict[str, Any]) -> Agreement:
        theirs = engine.Metric(
            joint=_exponential({**answer, "range": answer["space_range"]}),
            anisotropy=answer["space_range"] / answer["time_range"],
        )
        own, other = (_log_likelihood(data, c) for c in (fit.covariance, theirs))
        return Agreement(
            own - other > -_LIKELIHOOD_TOLERANCE,
            f"exact log-likelihood in blocks of {_JUDGED_DAYS} days: ours {own:,.1f}, "
            f"GPBoost's {other:,.1f} ({own - other:+.1f})",
        )

    return Row(
        f"Vecchia fit, metric exponential, {_NEIGHBOURS} neighbours, one thread each",
        seconds,
        "GPBoost",
        lambda: run_peer("GPBoost", {"neighbours": _NEIGHBOURS}, True, values=long_form(data)),
        check,
    )


def gstools(data: xr.Dataset) -> Row:
    """GSTools kriges from all values at once, so it gets two weeks of them."""
    job = {"sill": 120, "range": 500, "nugget": 17, "anisotropy": 190}
    covariance = engine.Metric(joint=_exponential(job), anisotropy=job["anisotropy"])
    model = engine.make_model("metric", covariance=covariance, neighbours="all")
    return _maps("Global space-time kriging", "GSTools", model, job, first_days(data, 14), 7)


def pykrige(data: xr.Dataset) -> Row:
    """PyKrige knows no time, so each day is kriged from all of its own values."""
    job = {"sill": 66.5, "range": 224, "nugget": 13.5}
    covariance = engine.Spatial(space=_exponential(job))
    model = engine.make_model(
        "spatial-kriging", covariance=covariance, neighbours=data.sizes["site"]
    )
    return _maps("Spatial kriging of each day", "PyKrige", model, job, first_days(data, 14), 20)


def scikit_gstat(data: xr.Dataset) -> Row:
    """scikit-gstat keeps every pair of values, which for the year would take over 10 GB."""
    part = first_days(data, 59)
    seconds, sample = timed(lambda: engine.sample_variogram(part), 9)
    job = {"cutoff": sample.edges[-1], "bins": len(sample.edges) - 1, "lags": len(sample.lags)}
    return Row(
        f"Sample variogram, 7 lags, on a subset ({extent(part)})",
        seconds,
        "scikit-gstat",
        lambda: run_peer("scikit-gstat", job, values=long_form(part)),
        lambda answer: same_bins(sample, answer),
    )


def _maps(
    work: str, peer: str, model: engine.Model, job: dict[str, Any], data: xr.Dataset, side: int
) -> Row:
    """Means and variances on a square grid of places, for every day."""
    axes = (np.linspace(data[name].min().item(), data[name].max().item(), side) for name in "xy")
    x, y = (axis.ravel() for axis in np.meshgrid(*axes))
    places = pd.DataFrame({"x": x, "y": y})
    targets = engine.make_targets(data, places)
    table = pd.DataFrame({"day": range(data.sizes["time"])}).merge(places, how="cross")
    seconds, prediction = timed(lambda: engine.predict(model.fit(data), data, targets))
    return Row(
        f"{work} on a subset ({extent(data)}), to {len(table):,} points",
        seconds,
        peer,
        lambda: run_peer(peer, job, values=long_form(data), targets=table),
        lambda answer: same_predictions(prediction, answer),
    )


def _exponential(numbers: dict[str, Any]) -> engine.Component:
    return engine.Component(
        shape="exponential", sill=numbers["sill"], range=numbers["range"], nugget=numbers["nugget"]
    )


def _log_likelihood(data: xr.Dataset, covariance: engine.Covariance) -> float:
    model, total = engine.make_model("metric", covariance=covariance, estimator="ml"), 0.0
    for start in range(0, data.sizes["time"], _JUDGED_DAYS):
        fit = model.fit(data.isel(time=slice(start, start + _JUDGED_DAYS)))
        assert isinstance(fit, engine.KrigingFit)
        total += fit.estimate.objective
    return total
