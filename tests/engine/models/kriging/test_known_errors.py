"""Kriging from measurements of known, unequal accuracy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import engine
from engine.data.dataset import values_of, with_values
from engine.data.measurement_errors import ERROR_COLUMN
from tests.samples import FIELD, simulate

SPATIAL = engine.Spatial(space=engine.Component(shape="exponential", sill=9, range=80, nugget=1))


def with_errors(data, sd):
    """The data plus errors whose standard deviations, by site or by time and site, are known."""
    noise = sd * np.random.default_rng(1).normal(size=values_of(data).shape)
    column = (("time", "site")[-sd.ndim :], sd)
    noisy = with_values(data, values_of(data) + noise).assign(sd=column)
    return noisy.assign_attrs({ERROR_COLUMN: "sd"})


DATA = with_errors(simulate(sites=6, times=7), np.random.default_rng(2).uniform(0, 1.5, (7, 6)))
NETWORK = with_errors(simulate(SPATIAL, sites=24, times=40, gaps=0.1), np.tile([0.3, 5.0], 12))
SEEN = DATA["value"].notnull().values.ravel()
ERRORS = DATA["sd"].values.ravel() ** 2


def covariances(taper=lambda h, u: 1):
    """Among all cells of DATA, by time and then site."""
    xy = np.tile(np.column_stack([DATA["x"], DATA["y"]]), (7, 1))
    step = np.repeat(np.arange(7.0), 6)
    h, u = np.linalg.norm(xy[:, None] - xy, axis=2), step[:, None] - step
    return FIELD(h, u) * taper(h, u)


def plain_kriging(matrix, seen=SEEN):
    """The means at all cells, and the covariance matrix of the errors at new measurements."""
    noisy = matrix + np.diag(ERRORS)
    system = np.pad(noisy[np.ix_(seen, seen)], (0, 1), constant_values=1)
    system[-1, -1], right = 0, np.pad(matrix[seen], [(0, 1), (0, 0)], constant_values=1)
    weights = np.linalg.solve(system, right)
    return values_of(DATA).ravel()[seen] @ weights[:-1], noisy - right.T @ weights


@pytest.mark.parametrize(
    "settings", [{}, {"neighbours": "all"}, {"neighbourhood": "tapered", "max_distance": 300}]
)
def test_predictions_solve_the_equations_with_errors_on_the_diagonal(settings):
    fit = engine.make_model("metric", covariance=FIELD, **settings).fit(DATA)
    is_tapered = fit.reach.kind == "tapered"
    mean, errors = plain_kriging(covariances(fit.reach.taper) if is_tapered else covariances())
    found = fit.predict(DATA)
    assert_allclose(found.mean.values.ravel(), mean)
    assert_allclose(found.variance.values.ravel(), np.diag(errors))


@pytest.mark.parametrize("neighbours", [50, "all"])
def test_a_value_left_out_is_predicted_with_its_own_error(neighbours):
    fit = engine.make_model("metric", covariance=FIELD, neighbours=neighbours).fit(DATA)
    found, cell = fit.predict_left_out(DATA), np.flatnonzero(SEEN)[9]
    mean, errors = plain_kriging(covariances(), SEEN & (np.arange(42) != cell))
    assert found.mean.values.flat[cell] == pytest.approx(mean[cell])
    assert found.variance.values.flat[cell] == pytest.approx(errors[cell, cell])


@pytest.mark.parametrize("settings", [{}, {"neighbours": "all"}])
def test_a_map_and_its_sums_over_time_allow_for_the_errors(settings):
    fit = engine.make_model("metric", covariance=FIELD, **settings).fit(DATA)
    (found, _), sums = fit.batch_predictor(DATA).predict_with_sum_variance(DATA)
    mean, errors = plain_kriging(covariances())
    assert_allclose(found.mean, mean.reshape(7, 6).T.ravel())
    assert_allclose(sums, np.einsum("isjs->s", errors.reshape(7, 6, 7, 6)), rtol=1e-3)


def test_targets_with_the_same_neighbouring_sites_do_not_share_their_errors():
    data = with_errors(simulate(sites=5, gaps=0), np.random.default_rng(0).uniform(0, 3, (20, 5)))
    fit = engine.make_model("spatial-kriging", covariance=SPATIAL).fit(data)
    one_by_one = np.vstack([fit.predict(data.isel(time=[t])).mean for t in range(20)])
    assert_allclose(fit.predict(data).mean, one_by_one)
    assert_allclose(fit.batch_predictor(data).predict(data)[0].mean, one_by_one.T.ravel())


def test_a_target_has_its_own_error_or_its_sites_or_none():
    fit = engine.make_model("metric", covariance=FIELD).fit(DATA)
    exact = fit.predict(DATA.drop_vars("sd")).variance
    assert_allclose(fit.predict(DATA).variance - exact, DATA["sd"] ** 2, atol=1e-9)
    lacking = DATA.assign(sd=DATA["sd"].where(DATA["time"] != DATA["time"][0]))
    assert_allclose((fit.predict(lacking).variance - exact)[0], (lacking["sd"] ** 2).median("time"))
    assert "have no standard error" in " ".join(engine.make_model("metric").fit(lacking).notes)
    with pytest.raises(engine.InputError, match="standard errors are needed"):
        fit.with_data(DATA.drop_vars("sd"))


@pytest.mark.parametrize("transform", ["log", "sqrt", "box-cox"])
def test_errors_follow_the_slope_of_a_transform(transform):
    fit = engine.make_model("metric", covariance=FIELD, transform=transform, shift=5).fit(DATA)
    points, apply = fit.observations.points, fit.mean.transform.apply
    slope = (apply(fit.observations.values + 1e-6) - apply(fit.observations.values)) / 1e-6
    expected = (points.pick(DATA["sd"].variable) * slope) ** 2
    assert_allclose(fit.errors.variances, expected, rtol=1e-4)


def test_conditional_draws_have_the_predictive_distribution():
    fit = engine.make_model("metric", covariance=FIELD, neighbours="all").fit(DATA)
    draws, found = fit.simulate(DATA, 400, conditional=True), fit.predict(DATA)
    assert_allclose(draws.var("draw"), found.variance, rtol=0.3)


@pytest.mark.parametrize("estimator", ["ml", "vecchia"])
def test_the_likelihood_has_the_errors_on_its_diagonal(estimator):
    model = engine.make_model("metric", covariance=FIELD, estimator=estimator)
    matrix = (covariances() + np.diag(ERRORS))[np.ix_(SEEN, SEEN)]
    inverse, values = np.linalg.inv(matrix), values_of(DATA).ravel()[SEEN]
    residuals = values - inverse.sum(axis=0) @ values / inverse.sum()
    expected = -(np.linalg.slogdet(2 * np.pi * matrix)[1] + residuals @ inverse @ residuals) / 2
    assert model.replace(vecchia_neighbours=41).fit(DATA).objective == pytest.approx(expected)


def test_the_variogram_loses_the_mean_error_variance_of_each_bin():
    bins = engine.Bins(edges=[1_000], max_lag=1)
    data = DATA.assign(value=DATA["value"].fillna(10) * 10)
    lost = bins.sample(data).gamma - bins.sample(data, ERRORS.reshape(7, 6)).gamma
    lagged = ERRORS[6:].mean() / 2 + ERRORS[:-6].mean() / 2
    assert_allclose(lost, [[np.nan, ERRORS.mean()], [lagged, lagged]])


@pytest.mark.parametrize("estimator", ["auto", "least-squares", "pairwise", "vecchia"])
def test_the_estimate_leaves_out_the_known_errors(estimator):
    model = engine.make_model("spatial-kriging", space_shape="exponential", estimator=estimator)
    covariance = model.fit(NETWORK).covariance
    assert covariance.variogram(40, 0) == pytest.approx(SPATIAL.variogram(40, 0), abs=2)


def test_known_errors_improve_predictions_and_hold_at_both_kinds_of_site():
    unknown = NETWORK.assign_attrs({ERROR_COLUMN: None})
    scores = []
    for data in (NETWORK, unknown):
        folds = engine.make_folds(data, "site-folds", folds=3)
        table = engine.cross_validate(data, "spatial-kriging", folds).predictions
        table["square"] = (table["mean"] - table["observed"]) ** 2
        table["covered"] = table["observed"].between(table["lower95"], table["upper95"])
        sd = table["site"].map(data["sd"].to_series()).astype(float)
        scores.append(table.groupby(sd)[["square", "covered"]].mean())
    assert scores[0]["square"][0.3] < 0.85 * scores[1]["square"][0.3]
    assert scores[0]["covered"].between(0.91, 0.98).all()
