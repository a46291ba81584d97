"""Small data sets and settings that the tests of trends share."""

import numpy as np
import pandas as pd

import engine
from engine.data.dataset import with_values
from tests.samples import simulate

DATA = simulate(sites=14, times=16)
SMALL = simulate(sites=9, times=10)
TERMS = [
    "height",
    {"kind": "polynomial", "of": "x", "degree": 2},
    {"kind": "spline", "of": "time", "size": 4},
    {"kind": "harmonics", "period": 4, "count": 2},
    {"kind": "product", "of": ["y", {"kind": "harmonics", "period": 7, "count": 1}]},
]
BARE = {"preset": "regression", "coordinates": False, "time": False, "covariates": []}
RICH = {"preset": "regression", "covariates": ["height"], "interactions": True}


def planted(effect, noise=0.5, sites=30, times=60):
    """Daily data whose mean is a function of the data set's own variables."""
    random = np.random.default_rng(1)
    table = pd.DataFrame(random.uniform(0, 200, (sites, 3)), columns=["x", "y", "height"])
    table["kind"] = np.resize(["rural", "town", "road"], sites)
    data = engine.make_dataset(
        np.zeros((times, sites)),
        pd.date_range("2020-01-01", periods=times),
        table,
        coordinate_unit="km",
        covariates={"index": (("time",), random.normal(size=times))},
    )
    mean = (data["value"] + effect(data.assign(day=("time", np.arange(times))))).values
    return with_values(data, mean + noise * random.normal(size=mean.shape))
