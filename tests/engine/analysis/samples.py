"""Seeded networks on real terrain."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import engine

ALPINE = (10.0, 47.0, 13.0, 49.5)


def network(sites=30, days=12, box=ALPINE, lapse=0.0, seed=0, noise=0.5, name="PM10", **more):
    """A field around 30 with a range of a degree, which falls by `lapse` for each km of height."""
    random = np.random.default_rng(seed)
    places = random.uniform(box[:2], box[2:], (sites, 2))
    factor = np.linalg.cholesky(4 * np.exp(-cdist(places, places)) + noise**2 * np.eye(sites))
    values = 30 + 5 * random.normal(size=(days, 1)) + random.normal(size=(days, sites)) @ factor.T
    values -= lapse * engine.elevation_at(*places.T) / 1000
    table = pd.DataFrame(places, [f"s{at:02}" for at in range(sites)], ["lon", "lat"])
    times = pd.date_range("2021-03-01", periods=days)
    return engine.make_dataset(values, times, table, **{"variable": name, "units": "µg/m³", **more})


def with_value(data, row, column, value):
    changed = data.copy(deep=True)
    changed["value"].values[row, column] = value
    return changed
