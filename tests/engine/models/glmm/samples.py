"""Counts that are simulated without the engine."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import expit

import engine
from engine.data.dataset import NO_TIME

TRUTH = {"sill": 0.5, "range": 25.0, "anisotropy": 10.0, "coefficient.cover": 0.8, "theta": 5.0}


def counts(family="negative-binomial", sites=12, times=6, seed=0, level=1.0, gaps=0.1):
    """On a square of 100 km, with the covariate `cover`, and `effort` as exposure or trials."""
    random = np.random.default_rng(seed)
    table = pd.DataFrame(random.uniform(0, 100, (sites, 2)), columns=["x", "y"])
    table = table.assign(
        cover=random.normal(size=sites), effort=random.integers(3, 12, sites) * 1.0
    )
    table.index = [f"S{number:04}" for number in range(sites)]
    step = np.repeat(np.arange(times), sites)
    places = np.column_stack([np.tile(table[["x", "y"]], (times, 1)), TRUTH["anisotropy"] * step])
    covariance = TRUTH["sill"] * np.exp(-cdist(places, places) / TRUTH["range"])
    field = (np.linalg.cholesky(covariance) @ random.normal(size=len(step))).reshape(times, sites)
    linear = level + TRUTH["coefficient.cover"] * table["cover"].to_numpy() + field
    effort, theta = table["effort"].to_numpy(int), TRUTH["theta"]
    if family == "binomial":
        values = random.binomial(effort, expit(linear - level))
    elif family == "poisson":
        values = random.poisson(effort * np.exp(linear))
    else:
        values = random.negative_binomial(theta, theta / (theta + effort * np.exp(linear)))
    values = np.where(random.random(values.shape) < gaps, np.nan, values)
    steps = np.arange(times) if times > 1 else [NO_TIME]
    return engine.make_dataset(values, steps, table, variable="birds", coordinate_unit="km")


def model(family="negative-binomial", **settings):
    """The model that `counts` simulates from."""
    own = {"trials" if family == "binomial" else "exposure": "effort", "covariates": ["cover"]}
    plain = {"coordinates": False, "time": False, "field": "metric"}
    return engine.make_model("glmm", **{"family": family, **own, **plain, **settings})
