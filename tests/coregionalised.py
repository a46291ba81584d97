"""Two correlated variables, simulated from a known linear model of coregionalisation."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import engine


def sills(share, correlation=0.8, ratio=2.0):
    return (share * np.array([[1, correlation * ratio], [correlation * ratio, ratio**2]])).tolist()


SURVEY = [
    {"shape": "nugget", "sills": sills(0.1)},
    {"shape": "exponential", "range": 25, "sills": sills(0.9)},
]
RECORD = [
    *SURVEY,
    {"shape": "constant", "sills": sills(0.5)},
    {"shape": "nugget", "sills": sills(0.05), "lasting": True},
    {"shape": "exponential", "range": 40, "sills": sills(0.4), "lasting": True},
]


def covariance(structures, distance, first, second):
    """Plainly, between the variables `first` and `second` of the rows and the columns."""
    shapes = {
        "nugget": lambda part: distance == 0,
        "constant": lambda part: 1.0,
        "exponential": lambda part: np.exp(-distance / part["range"]),
    }
    terms = (
        np.array(p["sills"])[np.ix_(first, second)] * shapes[p["shape"]](p) for p in structures
    )
    return sum(terms, np.zeros(distance.shape))


def split(structures):
    """The lasting structures, and the others."""
    return ([p for p in structures if p.get("lasting", False) == flag] for flag in (True, False))


def draw(count, times, seed, persistence=0.6):
    """The sites, and both variables over (variable, time, site)."""
    random = np.random.default_rng(seed)
    xy = random.uniform(0, 100, (count, 2))
    distance, variable = np.tile(cdist(xy, xy), (2, 2)), np.repeat([0, 1], count)

    def field(structures, rows):
        root = np.linalg.cholesky(covariance(structures, distance, variable, variable))
        return random.normal(size=(rows, 2 * count)) @ root.T

    lasting, changing = split(RECORD if times > 1 else SURVEY)
    values = field(changing, times)
    for t in range(1, times):
        values[t] = persistence * values[t - 1] + np.sqrt(1 - persistence**2) * values[t]
    values += np.where(variable, 30, 12) + (field(lasting, 1) if lasting else 0)
    sites = pd.DataFrame(xy, [f"S{i:03}" for i in range(count)], ["x", "y"])
    return sites, values.reshape(times, 2, count).transpose(1, 0, 2)


def as_dataset(sites, first, second):
    days = np.datetime64("2024-01-01") + np.arange(len(first))
    covariate = (("time", "site"), second) if len(first) > 1 else ("site", second[0])
    options = {"variable": "fine", "coordinate_unit": "km", "covariates": {"coarse": covariate}}
    return engine.make_dataset(first, days, sites, **options)


def network(few=8, many=20, times=20, seed=0, gaps=0.1):
    """'fine' at the first `few` sites, and 'coarse' at all `many`."""
    sites, values = draw(many, times, seed)
    values[np.random.default_rng(seed).random(values.shape) < gaps] = np.nan
    values[0, :, few:] = np.nan
    return as_dataset(sites, *values)


def with_new_places(few, times, seed, places=100):
    """Data with a secondary network four times as dense; new places; and the truth there."""
    sites, values = draw(4 * few + places, times, seed)
    truth = values[0, :, 4 * few :].copy()
    values[0, :, few:], values[1, :, 4 * few :] = np.nan, np.nan
    data = as_dataset(sites, *values)
    return data, engine.make_targets(data, sites[4 * few :], data["time"].values), truth


def true_model(times):
    if times == 1:
        return engine.make_model("cokriging", secondary=["coarse"], structures=SURVEY)
    return engine.make_model("cokriging", secondary=["coarse"], structures=RECORD, persistence=0.6)
