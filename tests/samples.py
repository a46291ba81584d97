"""Seeded data sets, and the covariances of Gräler, Pebesma and Heuvelink (2016)."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

import engine
from engine import Component
from engine.data.dataset import NO_TIME

REFERENCE = Path(__file__).parent / "reference"
# Simulated files on which the product once went wrong.
CASES = Path(__file__).parent / "cases"


# Words that nothing said about a survey without a date may hold.
TIME_WORDS = re.compile(
    r"\b(time 0|steps?|days?|period|times above|lags?|monitor|series|same time|over time|"
    r"long-term|seasons?|forecasts?|space-time)\b",
    re.IGNORECASE,
)


def part(shape, sill, range_, nugget=0.0, smoothness=None):
    return Component(shape=shape, sill=sill, range=range_, nugget=nugget, smoothness=smoothness)


_SUM = {
    "space": part("spherical", 16.4, 67),
    "time": part("exponential", 9.3, 0.9),
    "joint": part("spherical", 91.5, 999, 7.3),
    "anisotropy": 185,
}
PAPER = {
    "spatial-kriging": engine.Spatial(space=part("exponential", 66.5, 224, 13.5)),
    "separable": engine.Separable(
        space=part("exponential", 0.86, 558, 0.14), time=part("spherical", 1, 5.6), sill=124
    ),
    "product-sum": engine.ProductSum(
        space=part("exponential", 6.8, 542, 1.2), time=part("spherical", 8.7, 5.5), k=1.61
    ),
    "metric": engine.Metric(joint=part("matern", 123.4, 453, 17.4, 0.6), anisotropy=189),
    "sum-metric": engine.SumMetric(**_SUM),
    "simple-sum-metric": engine.SimpleSumMetric(**_SUM),
}
FIELD = engine.Metric(joint=part("exponential", 4, 40, 0.5), anisotropy=25)


def simulate(covariance=FIELD, sites=12, times=20, gaps=0.2, seed=0, irregular=False):
    """A Gaussian field around 10 on a 200 km square, with the site covariate 'height'."""
    random = np.random.default_rng(seed)
    xy = random.uniform(0, 200, (sites, 2))
    steps = np.arange(times) + irregular * random.uniform(-0.45, 0.45, times).round(3)
    h = np.linalg.norm(xy[:, None] - xy, axis=2)
    matrix = covariance(h[None, :, None, :], (steps[:, None] - steps)[:, None, :, None])
    factor = np.linalg.cholesky(matrix.reshape(sites * times, -1))
    values = 10 + (factor @ random.normal(size=sites * times)).reshape(times, sites)
    values[random.random(values.shape) < gaps] = np.nan
    table = pd.DataFrame(
        {"x": xy[:, 0], "y": xy[:, 1], "height": random.uniform(0, 900, sites)},
        index=[f"s{number:03}" for number in range(sites)],
    )
    return engine.make_dataset(values, steps, table, coordinate_unit="km")


def survey(sites=60, seed=0, date=None, range_=0.8):
    """Skewed zinc on a square of 3 km, with cadmium from the same samples, and no time."""
    random = np.random.default_rng(seed)
    positions = random.uniform(0, 3, (sites, 2))
    distance = np.linalg.norm(positions - positions[:, None], axis=2)
    factor = np.linalg.cholesky(np.exp(-distance / range_) + 0.05 * np.eye(sites))
    zinc = 100 * np.exp(0.8 * factor @ random.normal(size=sites))
    table = pd.DataFrame(positions, [f"S{n:03}" for n in range(sites)], ["x", "y"])
    table["cadmium"] = zinc / 100 * random.uniform(0.95, 1.05, sites)
    return engine.make_dataset(zinc[None], [date or NO_TIME], table, variable="zinc", units="mg/kg")


def long_form(data):
    """A row for each value, with its time in steps."""
    table = data.to_dataframe().dropna(subset="value").reset_index()
    return table.assign(step=table["time"] / data.attrs["step_count"])


def separations(a, b):
    """Distances and lags between the rows of two long tables."""
    first, second = (table[["x", "y", "step"]].to_numpy(float) for table in (a, b))
    difference = first[:, None] - second
    return np.hypot(difference[..., 0], difference[..., 1]), np.abs(difference[..., 2])
