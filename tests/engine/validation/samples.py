"""Validations whose errors are given, without any model being fitted."""

import numpy as np
from scipy.stats import norm

import engine
from engine.models.distributions import MeanOnly, Normal
from engine.validation.setup import ValidationSetup
from engine.validation.tasks import summary_columns
from tests.samples import simulate

DATA = simulate(sites=16, times=40, gaps=0)
DATA["value"].attrs["units"] = "ppb"


def noise(seed):
    return norm.rvs(size=640, random_state=seed)


def validation_with(scheme="site", data=DATA, refit=True, **models):
    """A validation in which each preset has the given errors and stated deviation."""
    setup, results = ValidationSetup(data, engine.make_folds(data, scheme)), []
    for name, (errors, sd) in models.items():
        for number, rows in setup.rows_of.items():
            y = setup.values["observed"].to_numpy()[rows]
            mean = y + errors[rows]
            found = Normal(mean, np.full(len(y), sd**2)) if sd else MeanOnly(mean)
            results.append(engine.FoldResult(name, number, found, summary_columns(found, y, 0)))
    named = {name: engine.make_model(name) for name in models}
    return engine.Validation(setup, named, refit, tuple(results))
