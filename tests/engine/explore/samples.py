"""Data sets from plain arrays."""

import numpy as np
import pandas as pd

import engine


def from_array(values, times=None):
    count = values.shape[1]
    sites = pd.DataFrame({"x": range(count), "y": 0}, [f"{n:03}" for n in range(count)])
    return engine.make_dataset(values, np.arange(len(values)) if times is None else times, sites)
