"""The preset `glmm`: recovery, blocks, refusals, and its place in the product."""

import numpy as np
import pandas as pd
import pytest

import engine
from engine.data.dataset import values_of, with_values
from engine.models.glmm import blocks, estimation
from engine.models.glmm import model as settings
from engine.study.files import study_bytes
from tests.engine.models.glmm.samples import TRUTH, counts, model
from tests.samples import TIME_WORDS

DATA = counts()
FAMILIES = ["poisson", "negative-binomial", "binomial"]


def assert_recovered(fit, truth):
    """Each truth lies within 2.5 standard errors; for the field and θ, in the logarithm."""
    table = fit.parameter_table()
    for name, expected in truth.items():
        value, error = table.loc[name, ["value", "standard_error"]]
        miss = value - expected if "." in name else value * np.log(value / expected)
        assert abs(miss) < 2.5 * error, name
    assert fit.converged


@pytest.mark.slow
def test_the_truth_of_the_example_is_recovered():
    fit = engine.make_model("glmm").fit(engine.load("synthetic-counts"))
    slopes = {"forest": 1.2, "lat": -0.3, "lon": 0, "time": 0.03}
    assert_recovered(fit, {f"coefficient.{name}": slope for name, slope in slopes.items()})
    assert_recovered(fit, {"theta": 4, "sill": 0.2, "range": 150, "anisotropy": 20})
    assert "space.sill" not in fit.parameter_table().index


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_simulated_parameters_are_recovered(family):
    """Over five data sets, the mean estimate is within 2.5 of its own standard errors."""
    fits = [model(family).fit(counts(family, sites=25, times=8, seed=seed)) for seed in range(5)]
    for name in TRUTH.keys() & set(fits[0].parameter_table().index):
        value, error = np.array(
            [fit.parameter_table().loc[name, ["value", "standard_error"]] for fit in fits], float
        ).T
        if "." in name:
            miss = value - TRUTH[name]
        else:
            miss, error = np.log(value / TRUTH[name]), error / value
        assert abs(miss.mean()) < 2.5 * error.mean() / np.sqrt(len(fits)), name


def test_a_lasting_map_and_a_shared_series_are_found():
    random = np.random.default_rng(0)
    data = counts(sites=12, times=12, gaps=0)
    rates = np.exp(2 + 0.6 * random.normal(size=12) + 0.6 * random.normal(size=(12, 1)))
    fit = engine.make_model("glmm").fit(with_values(data, random.poisson(rates) * 1.0))
    assert fit.estimate.values["time.sill"] > 3 * fit.estimate.values["sill"]


def test_a_survey_is_fitted_and_mapped_without_a_word_of_time():
    data, glmm = counts(sites=150, times=1), engine.make_model("glmm")
    assert_recovered(model().fit(data), {n: v for n, v in TRUTH.items() if n != "anisotropy"})
    fit = glmm.fit(data)
    words = [glmm.description_for(data), *fit.notes, *(p.label + p.unit for p in fit.parameters)]
    assert not TIME_WORDS.search(" ".join(words))
    assert (fit.predict(engine.make_grid(data, 10)).mean > 0).all()


@pytest.mark.slow
def test_blocks_agree_with_the_whole(monkeypatch):
    data, new = counts(sites=30, times=14), counts(sites=20, times=15, seed=1)
    whole = model().fit(data)
    expected, left_out = whole.predict(new).distribution, whole.predict_left_out(data).distribution
    for name, size in {"MAX_EXACT": 100, "BLOCK_SIZE": 100, "NEIGHBOURHOOD_SIZE": 230}.items():
        monkeypatch.setattr(blocks, name, size)
    local = whole.with_data(data)
    pairs = (local.predict(new), expected), (local.predict_left_out(data), left_out)
    for found, exact in pairs:
        misses = (found.distribution.location - exact.location) / np.sqrt(exact.squared_scale)
        assert 0 < np.abs(misses).mean() < 0.05
        np.testing.assert_allclose(found.distribution.squared_scale, exact.squared_scale, rtol=0.1)
    fit = model().fit(data)
    assert_recovered(fit, TRUTH)
    errors = (f.coefficient_table()["standard_error"] for f in (fit, whole))
    np.testing.assert_allclose(*errors, rtol=0.3)
    monkeypatch.setattr(estimation, "MAX_LEARNED_VALUES", 200)
    monkeypatch.setattr(settings, "MAX_EXACT", 100)
    assert "a sample of" in model().fit(data).notes[0]


@pytest.mark.parametrize("family", FAMILIES)
def test_simulations_have_the_moments_of_a_prediction_far_from_the_data(family):
    data = counts(family)
    fit, far = model(family).fit(data), data.assign_coords(x=data["x"] + 1e6).isel(time=[0])
    draws, predicted = fit.simulate(far, 20_000), fit.predict(far).distribution
    known = type(predicted)(
        predicted.location,
        np.full(12, fit.estimate.variance),
        predicted.trials if family == "binomial" else predicted.size,
    )
    assert (draws % 1 == 0).all()
    np.testing.assert_allclose(draws.mean("draw")[0], known.mean, rtol=0.04)
    np.testing.assert_allclose((draws <= 3).mean("draw")[0], known.cdf(np.full(12, 3)), atol=0.015)


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("scheme", ["site-folds", "gaps", "forecast"])
def test_hidden_counts_change_no_prediction(scheme, refit):
    fold = engine.make_folds(DATA, scheme)[0]
    garbage = with_values(DATA, np.where(fold.seen(DATA), 1, 50) * values_of(DATA))
    fit = model().fit(DATA)
    first, second = (
        engine.cross_validate(data, model(), [fold]).predictions["mean"]
        if refit
        else fit.with_data(fold.training(data)).predict(DATA).mean
        for data in (DATA, garbage)
    )
    assert np.isfinite(first).all()
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("family", ["negative-binomial", "binomial"])
def test_a_study_keeps_the_distributions(family):
    data = counts(family)
    before = engine.cross_validate(data, model(family), "loo")
    study = engine.Study(data, models={"glmm": model(family)}, validation=before)
    after = engine.open_study(study_bytes(study)).validation
    assert np.isfinite(before.scores[["crps", "coverage95"]]).all(axis=None)
    pd.testing.assert_frame_equal(after.exceedance(4), before.exceedance(4))
    pd.testing.assert_frame_equal(after.intervals(0.8), before.intervals(0.8))


def test_a_target_without_its_exposure_or_covariate_is_not_predicted():
    targets = DATA.copy(deep=True)
    targets["effort"].values[0], targets["cover"].values[1] = 0, np.nan
    fit = model().fit(DATA)
    for values in (fit.predict(targets).mean[0], fit.simulate(targets)[0, 0]):
        assert np.isnan(values).values.tolist() == [True, True] + [False] * 10
    assert len(fit.predict(targets).problems) == 2


def test_objections(monkeypatch):
    def objection(data, **changes):
        return engine.make_model("glmm", **changes).objection(data, engine.Scheme())

    assert objection(DATA) is None
    assert "for counts" in objection(with_values(DATA, values_of(DATA) + 0.5))
    assert "for counts" in objection(with_values(DATA, -values_of(DATA)))
    assert "number of trials" in objection(DATA, family="binomial", trials=3)
    assert "at least 10" in objection(DATA.isel(site=[0]))
    monkeypatch.setattr(settings, "_MAX_VALUES", 20)
    assert "at most 20 counts" in objection(DATA)


def test_refusals():
    spike = 0 * values_of(DATA)
    with pytest.raises(engine.FitError, match="All values are equal"):
        model().fit(with_values(DATA, spike))
    spike[3, 3] = 5_000
    for family in ("poisson", "negative-binomial"):
        with pytest.raises(engine.FitError, match="very uneven"):
            model(family).fit(with_values(DATA, spike))
    with pytest.raises(engine.InputError, match="Only the binomial"):
        model("poisson", trials=9).fit(DATA)
    with pytest.raises(engine.InputError, match="number of trials"):
        model("binomial").fit(DATA)
