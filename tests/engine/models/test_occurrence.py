"""The preset `occurrence-amount`, on simulated rain."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

import engine
from engine.data.dataset import values_of, with_values
from engine.errors import FitError
from engine.models.occurrence.regression import (
    LinearPredictor,
    amount_coefficients,
    chances,
    is_zero_inflated,
    shapes,
)
from tests.engine.models.networks import draws, network, places

XY, DISTANCE = places(60)
LATENT = draws(0.95 * np.exp(-DISTANCE / 150) + 0.05 * np.eye(60), 300)
RAIN = network(8 * np.maximum(LATENT - 0.5, 0) ** 1.5, XY, units="mm")
KNOWN, NEW = RAIN.isel(site=slice(30)), RAIN.isel(site=slice(30, None))


def test_the_regressions_equal_a_plain_logit_and_recover_their_truth():
    random = np.random.default_rng(0)
    columns = random.uniform(0, 2, (20_000, 2))
    occurred = 1.0 * (random.random(20_000) < expit(columns @ [2, -1] - 1))
    plain = sm.Logit(occurred, sm.add_constant(columns)).fit(disp=0).predict()
    assert_allclose(chances(LinearPredictor.chance(columns, occurred), columns), plain, atol=1e-3)
    shape = np.exp(0.5 * columns[:, 0])
    ratios = random.gamma(shape) / shape
    assert_allclose(shapes(LinearPredictor.shape(columns, ratios), columns), shape, rtol=0.06)
    assert_allclose(amount_coefficients(columns, columns @ [3, 0] * ratios), [3, 0], atol=0.08)


def test_the_chances_are_reliable_and_beat_gaussian_kriging():
    observed = values_of(NEW).T.ravel()
    found, plain = (
        engine.make_model(preset).fit(KNOWN).predict(NEW).distribution
        for preset in ("occurrence-amount", "anomalies")
    )
    assert found.crps(observed).mean() < 0.85 * plain.crps(observed).mean()
    chance = 1 - found.cdf(0 * observed)
    for part in (chance < 0.1, (chance >= 0.1) & (chance < 0.9), chance >= 0.9):
        assert chance[part].mean() == pytest.approx((observed[part] > 0).mean(), abs=0.04)
    assert 0.96 < np.mean(observed <= found.quantile(0.975)) < 0.995


def test_a_day_without_values_gets_the_usual_rain():
    fit = engine.make_model("occurrence-amount").fit(KNOWN.drop_isel(time=7))
    found, values = fit.predict(NEW.isel(time=[7])), fit.observations.values
    assert_allclose(found.mean, values.mean())
    assert_allclose(found.cdf(0), np.mean(values == 0))


def test_only_amounts_are_modelled():
    assert is_zero_inflated(values_of(RAIN))
    assert not is_zero_inflated(LATENT)
    with pytest.raises(FitError, match="1 negative value"):
        engine.make_model("occurrence-amount").fit(
            with_values(RAIN, np.where(LATENT.max() == LATENT, -1, values_of(RAIN)))
        )
