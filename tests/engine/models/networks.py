"""Seeded networks with long records, for the models that build on each site's record."""

import numpy as np
import pandas as pd

import engine
from engine.data.dataset import values_of, with_values


def places(count, seed=0):
    """Random positions on a square of 200 km, and the distances between them."""
    xy = np.random.default_rng(seed).uniform(0, 200, (count, 2))
    return xy, np.linalg.norm(xy[:, None] - xy, axis=2)


def draws(covariance, times, seed=0, memory=0.0):
    """Rows of that covariance, which follow a first-order autoregression."""
    rows = np.random.default_rng(seed).normal(size=(times, len(covariance)))
    rows = rows @ np.linalg.cholesky(covariance).T
    for time in range(1, times):
        rows[time] = memory * rows[time - 1] + (1 - memory**2) ** 0.5 * rows[time]
    return rows


def network(values, xy, units="", **covariates):
    table = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], **covariates})
    table.index = [f"s{number:03}" for number in range(len(xy))]
    return engine.make_dataset(values, np.arange(len(values)), table, units=units)


def hide(data, cells):
    return with_values(data, np.where(cells, np.nan, values_of(data)))


def rmse_and_coverage(fit, truth, cells=None):
    found = fit.predict(truth, cells)
    asked, observed = found.mean.notnull(), truth["value"]
    inside = (found.quantile(0.025) <= observed) & (observed <= found.quantile(0.975))
    return float(((found.mean - observed) ** 2).mean() ** 0.5), float(inside.sum() / asked.sum())
