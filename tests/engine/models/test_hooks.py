"""Code outside a model asks it through the contract, so a user's own model takes part in all."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import engine
from engine.data.dataset import values_of
from engine.models.batch import BatchPredictor
from engine.models.ensembles import search
from engine.models.refinements import Refinement
from tests.engine.own_model import Median, MedianFit
from tests.samples import simulate

DATA = simulate(sites=8, times=10)
TARGETS = engine.make_targets(DATA, pd.DataFrame({"x": [90.0, 20], "y": [110.0, 5]}), DATA["time"])


class IndependentErrors(BatchPredictor):
    has_sum_variance = True

    def predict_with_sum_variance(self, targets):
        outcome = self.predict(targets)
        return outcome, outcome[0].variance.reshape(targets.sizes["site"], -1).sum(axis=1)


@dataclass(frozen=True, kw_only=True)
class IndependentFit(MedianFit):
    def batch_predictor(self, targets):
        return IndependentErrors(self.observations, self.at)


class Refinable(Median):
    search_family = "median"

    def refinements(self, space):
        yield [Refinement("wider", {"inflation": 2}), Refinement("narrower", {"inflation": 0.5})]


def test_a_fit_gives_the_variance_of_its_averages():
    fit = IndependentFit(observations=engine.Observations.of(DATA), centre=5.0, scale=3.0)
    found = engine.predict(fit, DATA, TARGETS, average=True)
    np.testing.assert_allclose(found["standard_error"], np.sqrt(2 * 3**2 / 10))
    assert "model's covariance in time" in found.attrs["notes"]


def test_without_that_it_comes_from_held_out_sites():
    found = engine.predict(Median().fit(DATA), DATA, TARGETS, average=True)
    assert np.isfinite(found["standard_error"]).all()
    assert "held-out sites" in found.attrs["notes"]


def test_any_fit_has_residuals():
    fit = Median().fit(DATA)
    np.testing.assert_allclose(values_of(engine.residuals(fit, DATA)), values_of(DATA) - fit.centre)


def test_a_fit_says_whether_it_can_simulate():
    own, plain = Median().fit(DATA), engine.make_model("mean").fit(DATA)
    assert (own.can_simulate, plain.can_simulate) == (True, False)
    assert own.simulate(TARGETS, 3).shape == (3, 10, 2)
    with pytest.raises(engine.InputError, match="cannot simulate"):
        plain.simulate(TARGETS)


def test_the_search_tries_the_refinements_that_a_model_proposes(monkeypatch):
    monkeypatch.setattr(search, "first_models", lambda space: [Refinable()])
    monkeypatch.setattr(search, "challengers", lambda *_: [])
    tried = engine.make_model("auto").fit(DATA).leaderboard.index
    assert set(tried) == {"Median", "Median + wider", "Median + narrower"}
