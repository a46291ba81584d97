"""The presets ``stack`` and ``auto``, on seeded simulations whose truth is known."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import engine
from engine.data.dataset import values_of, with_values
from engine.errors import FitError, InputError
from engine.models.ensembles.blend import least_squares_weights
from engine.models.ensembles.calibration import VarianceModel
from engine.models.ensembles.inner_validation import InnerValidation
from tests.samples import part, simulate

QUICK = ["mean", "idw", "spatial-kriging"]
SMOOTH = engine.Metric(joint=part("exponential", 4, 150, 0.2), anisotropy=150)


def stack(*members, **settings):
    return engine.make_model("stack", members=members or QUICK, **settings)


def split(data, count):
    return data.isel(site=slice(count)), data.isel(site=slice(count, None))


@pytest.fixture(scope="module")
def field():
    return simulate(SMOOTH, sites=16, times=20, gaps=0.1)


@pytest.fixture(scope="module")
def skewed():
    """Log-normal values that rise with 'height', and have nothing to do with 'noise'."""
    data = simulate(SMOOTH, sites=60, times=30, gaps=0)
    logs = 0.4 * (values_of(data) - 10) + data["height"].values / 400
    noise = np.random.default_rng(1).normal(size=60)
    return split(with_values(data, np.exp(logs)).assign(noise=("site", noise)), 30)


@pytest.fixture(scope="module")
def searched(skewed):
    boards = []
    return engine.make_model("auto").fit(skewed[0], boards.append), boards


@pytest.mark.slow
def test_search_finds_the_covariate_and_the_logarithm(searched):
    fit = searched[0]
    leader = fit.models[fit.weights.argmax()]
    assert "height" in leader.covariates
    assert leader.transform == "log"


@pytest.mark.slow
def test_search_beats_plain_kriging_at_new_sites_with_honest_intervals(searched, skewed):
    known, new = skewed
    found = searched[0].predict(new)
    plain = engine.make_model("sum-metric").fit(known).predict(new)
    assert ((found.mean - new["value"]) ** 2).mean() < 0.6 * (
        (plain.mean - new["value"]) ** 2
    ).mean()
    inside = (found.quantile(0.025) <= new["value"]) & (new["value"] <= found.quantile(0.975))
    assert 0.92 < inside.mean() < 0.98


@pytest.mark.slow
def test_intervals_allow_for_parameters_that_few_sites_determine():
    """Four covariates that mean nothing explain much of twelve sites, and nothing of new ones."""
    names, inside = list("abcd"), []
    member = engine.make_model("spatial-kriging", covariates=names, trend="global")
    for seed in range(12):
        data = simulate(SMOOTH, sites=42, times=10, gaps=0, seed=seed)
        levels, *covariates = np.random.default_rng(seed + 100).normal(size=(5, 42))
        data = with_values(data, values_of(data) + 3 * levels)
        data = data.assign({name: ("site", x) for name, x in zip(names, covariates, strict=True)})
        known, new = split(data, 12)
        found = stack(member).fit(known).predict(new)
        above, below = found.quantile(0.025) <= new["value"], new["value"] <= found.quantile(0.975)
        inside.append(float((above & below).mean()))
    assert 0.9 < np.mean(inside) < 0.99, np.mean(inside)


@pytest.mark.slow
def test_progress_is_streamed(searched):
    fit, boards = searched
    assert [len(board) for board in boards] == list(range(1, len(fit.leaderboard) + 1))
    assert list(boards[0].columns) == ["rmse", "status", "mae"]
    assert list(fit.leaderboard.columns) == ["rmse", "status", "weight", "mae"]
    assert fit.leaderboard.index.name == "name"
    assert fit.leaderboard["weight"].sum() == pytest.approx(1)
    assert "far behind" in fit.leaderboard.loc["Overall mean", "status"]


def test_a_listener_can_stop_the_search(field):
    def stop(board):
        raise InputError("Stopped.")

    with pytest.raises(InputError, match="Stopped"):
        engine.make_model("auto").fit(field, stop)


@pytest.mark.slow
def test_a_tiny_budget_gives_a_model_and_a_note(field, searched):
    fit = engine.make_model("auto", budget=1e-9).fit(field)
    assert len(fit.leaderboard) == 1
    assert "budget ran out" in fit.notes[0]
    assert not searched[0].notes


@pytest.mark.slow
def test_search_is_deterministic():
    data = simulate(sites=4, times=6)
    first, second = (engine.make_model("auto", scheme="gaps").fit(data) for _ in range(2))
    assert first.leaderboard.equals(second.leaderboard)
    assert first.spread == second.spread


@pytest.mark.slow
def test_a_named_category_is_tried(field):
    kinds = np.array(["road", "park"] * 8, object)
    data = with_values(field, values_of(field) + 6 * (kinds == "road")).assign(kind=("site", kinds))
    fit = engine.make_model("auto", covariates=["kind"]).fit(data.isel(time=slice(8)))
    assert "kind" in fit.models[fit.weights.argmax()].covariates
    with pytest.raises(InputError, match="no covariate 'kin'"):
        engine.make_model("auto", covariates=["kin"]).fit(data)


def test_weights_favour_the_true_model(field):
    board = stack("mean", "nearest", {"preset": "metric", "covariance": SMOOTH}).fit(field)
    assert board.leaderboard.loc["metric", "weight"] > 0.8


@pytest.mark.slow
def test_a_large_network_is_judged_by_the_fit_to_all_its_sites():
    data = simulate(SMOOTH, sites=400, times=3, gaps=0)
    validation, fit = InnerValidation.of(data, None), stack("spatial-kriging").fit(data)
    assert validation.data.sizes["site"] < 400
    means = [
        fit.members[0].with_data(fold.training).predict(fold.targets, fold.cells).distribution.mean
        for fold in validation.folds
    ]
    assert fit.leaderboard["rmse"].item() == pytest.approx(validation.rmse(np.concatenate(means)))


def test_weights_are_inverse_to_independent_errors_variances():
    errors = np.random.default_rng(0).normal(size=(20_000, 3)) * [1, 2**0.5, 30]
    assert_allclose(least_squares_weights(errors), [2 / 3, 1 / 3, 0], atol=0.02)


def test_a_member_without_its_covariate_is_reported(skewed):
    known, new = skewed
    fit = stack("idw", {"preset": "spatial-kriging", "covariates": ["height"]}).fit(known)
    assert fit.predict(new).problems == ()
    found = fit.predict(new.assign(height=new["height"].where(new["site"] != new["site"][0])))
    assert "spatial-kriging has no prediction for 30 targets" in found.problems[0]
    assert "height" in found.problems[0]
    with pytest.raises(InputError, match=r"member spatial-kriging.*'height'"):
        fit.predict(new.drop_vars("height"))


def test_a_member_that_does_not_apply_is_left_out_with_a_note(field):
    fit = stack(scheme="forecast").fit(field)
    assert "spatial-kriging is left out" in fit.notes[0]
    with pytest.raises(FitError, match="No model could be fitted"):
        stack("spatial-kriging", scheme="forecast").fit(field)


@pytest.mark.parametrize(
    ("level", "draw", "family"),
    [
        ((60, 100), lambda random, mean: random.normal(mean, 2).round(), "normal"),
        ((30, 70), lambda random, mean: random.normal(mean, 6).round(), "normal"),
        ((0.1, 4), lambda random, mean: random.poisson(mean).astype(float), "counts"),
        ((1, 20), lambda random, mean: mean * random.lognormal(-0.125, 0.5, 3_000), "log-normal"),
    ],
    ids=["summer in °F", "spring in °F", "counts", "amounts"],
)
def test_the_distribution_suits_the_values(level, draw, family):
    random = np.random.default_rng(0)
    mean, variance = random.uniform(*level, 3_000), np.ones(3_000)
    values, new = draw(random, mean), draw(random, mean)
    spread = VarianceModel.learn(mean, variance, values, values)
    found = spread.distribution(mean, variance)
    assert spread.family == family
    inside = np.mean((found.quantile(0.025) <= new) & (new <= found.quantile(0.975)))
    assert 0.93 < inside < (0.995 if found.is_discrete else 0.97)


@pytest.mark.parametrize("scheme", ["site-folds", "gaps", "times", "forecast"])
@pytest.mark.parametrize("irregular", [False, True])
def test_tiny_data_give_a_result(scheme, irregular):
    data = simulate(sites=3, times=4 + irregular, gaps=0, irregular=irregular)
    fold = engine.make_folds(data, scheme, horizon=2 if scheme == "forecast" else None)[0]
    fit = engine.make_model("auto").aimed_at(fold.scheme).fit(fold.training(data))
    found = fit.predict(*fold.targets(data)).distribution
    assert np.isfinite([found.mean, found.variance]).all()


@pytest.mark.parametrize("preset", ["auto", "stack"])
def test_what_cannot_be_done_is_said(preset, field):
    with pytest.raises(FitError, match="do not vary"):
        engine.make_model(preset).fit(with_values(field, values_of(field) * 0))
    with pytest.raises(InputError, match="Use gaps instead"):
        engine.cross_validate(field, preset, "loo")


@pytest.mark.parametrize(
    "model",
    [
        engine.make_model("auto", budget=5, covariates=["height"], scheme="gaps"),
        stack("idw", {"preset": "metric", "transform": "log"}, scheme="forecast"),
    ],
    ids=["auto", "stack"],
)
def test_settings_survive_json(model):
    assert engine.make_model(**json.loads(json.dumps(model.to_settings()))) == model


@pytest.mark.slow
def test_the_chosen_models_survive_json(searched):
    for model in searched[0].models:
        assert engine.make_model(**json.loads(json.dumps(model.to_settings()))) == model
