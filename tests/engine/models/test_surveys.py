"""Models on data with one time."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import engine
from engine.covariance.least_squares.leave_one_out import leave_one_out_mse
from engine.data.dataset import with_values
from engine.models.ensembles.auto import Auto
from tests.samples import TIME_WORDS, part, survey

DATA = survey()
SPATIAL = {
    *("mean", "nearest", "idw", "kernel", "regression", "glm", "gam"),
    *("spatial-kriging", "cokriging", "stack", "auto"),
}


@pytest.mark.parametrize("preset", sorted(engine.MODELS.keys() - SPATIAL - {"glmm"}))
def test_a_model_that_needs_time_says_what_to_use(preset):
    model = engine.make_model(preset)
    reason = model.objection(DATA, engine.Scheme())
    assert reason.endswith("are a single survey. Use spatial-kriging.")
    assert not model.suits(DATA)
    with pytest.raises(engine.FitError, match=reason):
        model.fit(DATA)


@pytest.mark.parametrize("preset", sorted(SPATIAL))
def test_the_others_say_nothing_of_time_and_need_no_other_column(preset):
    model = engine.make_model(preset)
    fit = model.fit(DATA)
    assert model.objection(DATA, engine.Scheme()) is None
    words = [model.description_for(DATA), *fit.notes, *(p.label + p.unit for p in fit.parameters)]
    assert not TIME_WORDS.search(" ".join(words))
    assert "time" not in " ".join(words)
    assert np.isfinite(fit.predict(engine.make_grid(DATA, 0.5)).mean).all()


def test_correlated_errors_must_be_spatial():
    with pytest.raises(engine.FitError, match="Set the errors to 'spatial'"):
        engine.make_model("regression", errors="metric").fit(DATA)
    assert engine.make_model("regression", errors="spatial").fit(DATA).converged


def test_the_search_tries_only_what_suits():
    board = Auto().fit(DATA).leaderboard
    assert set(board["status"]) <= {"", "Dropped early: far behind."}
    for tried in ("logarithm", "square root", "REML", "direction"):
        assert board.index.str.contains(tried).any()
    assert not board.index.str.contains("cadmium").any()


def test_the_search_uses_another_column_only_where_the_targets_have_it():
    assert Auto().for_targets(DATA, engine.make_grid(DATA, 0.5)).covariates is None
    assert Auto().for_targets(DATA, DATA).covariates == ("cadmium",)


def test_leave_one_out_errors_are_those_of_ordinary_kriging():
    covariance = engine.Spatial(space=part("exponential", 2, 0.7, 0.3))
    positions, values = np.column_stack([DATA["x"], DATA["y"]]), DATA["value"].values[0]
    matrix, errors = covariance(cdist(positions, positions), 0), []
    for site in range(len(values)):
        rest = np.arange(len(values)) != site
        system = np.pad(matrix[np.ix_(rest, rest)], (0, 1), constant_values=1)
        system[-1, -1] = 0
        weights = np.linalg.solve(system, np.append(matrix[rest, site], 1))[:-1]
        errors.append(weights @ values[rest] - values[site])
    expected = np.mean(np.square(errors))
    assert leave_one_out_mse(covariance, positions, values) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(3))
def test_the_automatic_shape_predicts_as_well_as_its_rivals(seed):
    models = [
        engine.make_model("spatial-kriging", name=shape, space_shape=shape, neighbours="all")
        for shape in ("auto", "exponential", "spherical")
    ]
    rmse = engine.cross_validate(survey(seed=seed), models, "loo").scores["rmse"]
    assert rmse["auto"] <= rmse.min() * (1 + 1e-9)


@pytest.mark.parametrize(("sites", "bins", "share"), [(25, 8, 1 / 2), (90, 15, 1 / 3)])
def test_a_small_survey_gets_fewer_bins_that_reach_further(sites, bins, share):
    data = survey(sites)
    diagonal = np.hypot(np.ptp(data["x"].values), np.ptp(data["y"].values))
    edges = engine.sample_variogram(data).edges
    np.testing.assert_allclose(edges, np.linspace(0, share * diagonal, bins + 1))


@pytest.fixture(scope="module")
def log_zinc(shared):
    data = engine.load(shared / "data/meuse/samples.csv", variable="zinc", crs="EPSG:28992")
    return with_values(data, np.log(data["value"].values))


GSTAT_RMSE, GSTAT = 0.3918, engine.Spatial(space=part("spherical", 0.5906, 0.897, 0.0507))


def test_meuse_with_the_parameters_of_gstat_gives_its_figure(log_zinc):
    model = engine.make_model("spatial-kriging", covariance=GSTAT, neighbours="all")
    rmse = engine.cross_validate(log_zinc, model, "loo").scores["rmse"].item()
    assert rmse == pytest.approx(GSTAT_RMSE, abs=5e-5)


def test_meuse_with_a_spherical_shape_gives_the_parameters_of_gstat(log_zinc):
    fit = engine.make_model("spatial-kriging", space_shape="spherical").fit(log_zinc)
    found, expected = fit.covariance.space, GSTAT.space
    for name in ("nugget", "sill", "range"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), abs=1e-4)


def test_meuse_with_the_automatic_fit_comes_within_two_percent(log_zinc):
    rmse = engine.cross_validate(log_zinc, "spatial-kriging", "loo").scores["rmse"].item()
    assert rmse == pytest.approx(GSTAT_RMSE, rel=0.02)


@pytest.mark.slow
def test_skewed_zinc_is_kriged_well_with_a_date_or_without(shared):
    timeless, dated = (engine.load(shared / f"cases/analyses/{n}time.csv") for n in ("no", "one"))
    assert engine.cross_validate(timeless, "spatial-kriging").scores["rmse"].item() <= 70
    first, second = (engine.make_model("spatial-kriging").fit(d) for d in (timeless, dated))
    assert first.covariance == second.covariance
