"""Pairs, covariance matrices and likelihoods, written in the plainest way."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.stats import multivariate_normal

import engine
from tests.samples import long_form, part, simulate

GEOMETRY = engine.Geometry(
    ratio=2, angle=30, velocity_east=40, velocity_north=-15, drifting_share=0.7, altitude_scale=0.05
)
GNEITING = engine.Gneiting(sill=4, nugget=0.5, space_scale=60, time_scale=2, time_power=1.5)
SEPARABLE = engine.Separable(
    space=part("exponential", 0.9, 60, 0.1), time=part("exponential", 0.8, 2, 0.2), sill=4
)


def matrix(covariance, a, b):
    """Between the rows of two long tables with x, y, step and height."""
    dx, dy, lag, rise = (
        a[c].to_numpy(float)[:, None] - b[c].to_numpy(float) for c in ("x", "y", "step", "height")
    )
    g = covariance.geometry or engine.Geometry()
    sine, cosine, ratio = (
        np.sin(np.radians(g.angle or 0)),
        np.cos(np.radians(g.angle or 0)),
        g.ratio or 1,
    )

    def length(east, north):
        along, across = east * sine + north * cosine, east * cosine - north * sine
        return np.sqrt(along**2 / ratio + across**2 * ratio + ((g.altitude_scale or 0) * rise) ** 2)

    h, moved = (
        length(dx, dy),
        length(dx - (g.velocity_east or 0) * lag, dy - (g.velocity_north or 0) * lag),
    )
    share = g.drifting_share or 1
    return share * covariance._evaluate(h, abs(lag), moved) + (1 - share) * covariance(h, lag)


def log_likelihood(sigma, design, values, reml=False):
    information = design.T @ np.linalg.solve(sigma, design)
    mean = design @ np.linalg.solve(information, design.T @ np.linalg.solve(sigma, values))
    correction = len(information) * np.log(2 * np.pi) - np.linalg.slogdet(information)[1]
    return multivariate_normal(mean, sigma).logpdf(values) + reml * correction / 2


def all_pairs(data):
    """A row for each pair of values: the later one minus the earlier one."""
    table = long_form(data).sort_values("step", kind="stable")
    rows = table[["x", "y", "step", "value"]].to_numpy(float)
    pairs = pd.DataFrame(
        [b - a for a, b in combinations(rows, 2)], columns=["east", "north", "lag", "change"]
    )
    return pairs.assign(h=np.hypot(pairs["east"], pairs["north"]), gamma=pairs["change"] ** 2 / 2)


def exact_variogram(sample, covariance):
    """The bins of a sample variogram, with a covariance's own γ."""
    gamma = covariance.variogram(np.nan_to_num(sample.distance), np.nan_to_num(sample.lag))
    return replace(sample, gamma=np.where(sample.pairs > 0, gamma, np.nan))


def wendland(r):
    return np.maximum(1 - r, 0) ** 5 * (1 + 5 * r)


def drawn(covariance, sites, times, count=1, seed=0):
    """Data sets around 10 on a 200 km square, from a dense Cholesky factor."""
    frame = simulate(sites=sites, times=2, gaps=0, seed=seed).reindex(
        time=np.arange(times * 1.0), fill_value=0.0
    )
    table = long_form(frame)
    noise = np.random.default_rng(seed).normal(size=(len(table), count))
    # The field is stationary, so the columns of the first time give the whole lower triangle.
    first, lower = matrix(covariance, table, table[:sites]), np.zeros((len(table), len(table)))
    for start in range(0, len(table), sites):
        lower[start:, start : start + sites] = first[: len(table) - start]
    fields = 10 + np.linalg.cholesky(lower) @ noise
    return [frame.assign(value=frame["value"].copy(data=f.reshape(times, sites))) for f in fields.T]


def given(covariance, **settings):
    """A kriging model with this covariance."""
    altitude = "height" if covariance.geometry and covariance.geometry.altitude_scale else None
    preset = covariance.family + "-kriging" * (covariance.family == "spatial")
    return engine.make_model(preset, covariance=covariance, altitude=altitude, **settings)
