"""How often a comparison names a winner, on errors that are correlated in space and time.

``python -m tests.engine.validation.simulation`` prints the table in ``docs/validation.md``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import engine
from engine.validation.comparison import compare, resampling_units
from engine.validation.setup import ValidationSetup


@dataclass(frozen=True)
class World:
    """Sites on a 200 km square, with a fifth of the values missing.

    An error is the sum of a field in space and time, a lasting bias at each site and a shock to
    all sites at each time. Models share half of its variance. `skewed` errors are log-normal, and
    larger at some sites and in some spells. Forecasts have no lasting bias, since a model that
    happens to suit these sites would then really be better at them.
    If `unlike`, only the first model has lasting biases.
    """

    scheme: str
    sites: int
    times: int
    skewed: bool = False
    unlike: bool = False
    reach: float = 30.0
    memory: float = 0.6

    @cached_property
    def setup(self):
        random = np.random.default_rng(1)
        places = pd.DataFrame(random.uniform(0, 200, (self.sites, 2)), columns=["x", "y"])
        values = np.where(random.random((self.times, self.sites)) < 0.2, np.nan, 1.0)
        data = engine.make_dataset(values, np.arange(self.times), places, coordinate_unit="km")
        return ValidationSetup(data, engine.make_folds(data, self.scheme))

    @cached_property
    def factor(self):
        xy = np.column_stack([self.setup.data["x"], self.setup.data["y"]])
        return np.linalg.cholesky(np.exp(-cdist(xy, xy) / self.reach))

    @cached_property
    def cells(self):
        return tuple(self.setup.values[["row", "column"]].to_numpy().T)

    def series(self, random, count):
        shocks = random.normal(size=(self.times, count))
        shocks[1:] *= np.sqrt(1 - self.memory**2)
        return lfilter([1], [1, -self.memory], shocks, axis=0)

    def field(self, random, lasting):
        moving = self.series(random, self.sites) @ self.factor.T
        bias, shock = self.factor @ random.normal(size=self.sites), self.series(random, 1)
        return (0.9 - lasting) ** 0.5 * moving + lasting**0.5 * bias + 0.1**0.5 * shock

    def errors(self, random, count):
        """A column for each of `count` models whose expected squared errors are equal."""
        lasting = 0.0 if self.scheme == "forecast" else 0.2
        shares = [lasting * (1 if not self.unlike else 2 * (m == 0)) for m in range(count)]
        own = np.array([self.field(random, share) for share in shares])
        errors = (self.field(random, lasting) + own) / 2**0.5
        if self.skewed:
            size = random.normal(size=self.sites) + self.series(random, 1)
            errors = (np.exp(0.4 * errors - 0.08) - 1) * np.exp(0.3 * size)
        return errors[:, *self.cells].T

    def rate(self, count, runs, gain=0.0):
        """The share of runs with a winner; with a `gain`, those won by the model that has it."""
        random, units, wins = np.random.default_rng(0), resampling_units(self.setup), 0
        names = pd.Index(list("abcde"[:count]))
        for _ in range(runs):
            errors = self.errors(random, count) * np.r_[1 - gain, np.ones(count - 1)]
            losses = pd.DataFrame(errors**2, columns=names)
            found = compare(losses, units, "rmse", 0.95, list(names))
            wins += found.winner == "a" if gain else found.winner is not None
        return wins / runs


WORLDS = {
    "70 sites": World("site-folds", 70, 200),
    "70 sites, skewed": World("site-folds", 70, 200, skewed=True),
    "20 forecasts, 40 sites": World("forecast", 40, 300),
    "20 forecasts, 40 sites, skewed": World("forecast", 40, 300, skewed=True),
    "25 sites": World("site-folds", 25, 200),
    "8 sites": World("site", 8, 100),
    "8 sites, skewed": World("site", 8, 100, skewed=True),
    "70 sites, unlike models": World("site-folds", 70, 200, unlike=True),
    "300 sites, 60 times": World("site-folds", 300, 60),
    "10 forecasts, 8 sites": World("forecast", 8, 40),
}

if __name__ == "__main__":
    for title, world in WORLDS.items():
        rates = world.rate(2, 300), world.rate(5, 50), world.rate(2, 100, gain=0.1)
        print(f"| {title} |", " | ".join(f"{rate:.1%}" for rate in rates), "|", flush=True)
