"""Fast code against slow, plain versions."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import Lasso, Ridge

import engine
from engine.data.dataset import with_values
from engine.folds.scheme import Scheme
from engine.folds.tuning import inner_folds
from engine.models.regression import errors
from tests.samples import FIELD, long_form, separations, simulate

DATA = simulate(sites=9, times=10)
RICH = {"preset": "regression", "covariates": ["height"], "interactions": True}
WEIGHTS = {
    "gaussian": lambda r: np.exp(-(r**2)),
    "tricube": lambda r: np.maximum(1 - r**3, 0) ** 3,
    "bisquare": lambda r: np.maximum(1 - r**2, 0) ** 2,
    "epanechnikov": lambda r: np.maximum(1 - r**2, 0),
}


def design_of(fit, data=DATA):
    return fit.coefficients.design.matrix(data, fit.observations.points), fit.observations.values


def test_ols_table_and_intervals():
    fit, table = engine.make_model("regression", covariates=["height"]).fit(DATA), long_form(DATA)
    x, y = table.assign(one=1)[["one", "x", "y", "step", "height"]].to_numpy(float), table["value"]
    beta, (rss,), *_ = np.linalg.lstsq(x, y)
    freedom, inverse = len(y) - 5, np.linalg.inv(x.T @ x)
    error, found = np.sqrt(np.diag(inverse) * rss / freedom), fit.coefficient_table()
    assert_allclose(found["p_value"], 2 * stats.t.sf(np.abs(beta / error), freedom), rtol=1e-7)
    assert_allclose(found["vif"][1:], np.diag(np.linalg.inv(np.corrcoef(x[:, 1:].T))))
    scale = np.sqrt(rss / freedom * (1 + np.sum(x @ inverse * x, axis=1)))
    upper = fit.predict(DATA).quantile(0.975).values[DATA["value"].notnull().values]
    assert_allclose(np.sort(upper), np.sort(stats.t.ppf(0.975, freedom, x @ beta, scale)))


@pytest.mark.parametrize("hierarchy", [False, True])
@pytest.mark.parametrize("criterion", ["aic", "bic", "rss"])
def test_best_subset_is_that_of_brute_force(criterion, hierarchy):
    full = engine.make_model(**RICH).fit(DATA)
    (x, y), labels = design_of(full), full.coefficients.design.labels
    settings = {"criterion": criterion, "most_terms": 5, "hierarchy": hierarchy}
    fit = engine.make_model(**RICH, selection="best-subset", **settings).fit(DATA)
    assert len(fit.steps) == 6
    for size, rss in enumerate(fit.steps["rss"]):
        allowed = [
            [0, *subset]
            for subset in combinations(range(1, len(labels)), size)
            if not hierarchy
            or all(labels.index(f) in subset for i in subset for f in labels[i].split(" × "))
        ]
        assert rss == pytest.approx(min(np.linalg.lstsq(x[:, s], y)[1][0] for s in allowed))
    best = fit.steps.loc[fit.steps[criterion].idxmin(), "terms"]
    assert tuple(fit.coefficient_table().index[1:]) == best


@pytest.mark.parametrize("penalty", [0.003, 0.1])
@pytest.mark.parametrize("kind", ["ridge", "lasso"])
def test_shrinkage_is_that_of_scikit_learn(kind, penalty):
    fit = engine.make_model(**RICH, selection=kind, penalty=penalty).fit(DATA)
    x, y = design_of(fit)
    plain = (
        Lasso(penalty, tol=1e-13, max_iter=10**6) if kind == "lasso" else Ridge(penalty * len(y))
    )
    plain.fit(x[:, 1:], y)
    assert_allclose(fit.coefficients.values, [plain.intercept_, *plain.coef_], atol=1e-7)
    squares, points = [], fit.observations.points
    for fold in inner_folds(DATA, None):
        seen, held = (f(DATA)[points.row, points.site] for f in (fold.seen, fold.held_out))
        z = x[:, 1:] / x[seen, 1:].std(axis=0)
        plain.set_params(alpha=penalty * (seen.sum() if kind == "ridge" else 1))
        squares.extend((plain.fit(z[seen], y[seen]).predict(z[held]) - y[held]) ** 2)
    assert fit.objective == pytest.approx(np.mean(squares), rel=1e-6)


@pytest.mark.parametrize("neighbours", ["all", 7])
@pytest.mark.parametrize("kind", ["idw", *WEIGHTS])
def test_kernels_follow_their_formulas(kind, neighbours):
    data = simulate(sites=9, times=10, irregular=True)
    own = {"preset": "kernel", "kernel": kind, "bandwidth": 150}
    own = {"preset": "idw", "power": 3, "offset": 5} if kind == "idw" else own
    fit = engine.make_model(**own, anisotropy=20, neighbours=neighbours).fit(data)
    table = data.to_dataframe().reset_index().assign(step=lambda t: t["time"])
    known = table.dropna(subset="value")
    h, u = separations(table, known)
    d = np.hypot(h, 20 * u / data.attrs["step_count"])
    weights = (d + 5) ** -3 if kind == "idw" else WEIGHTS[kind](d / 150)
    if neighbours != "all":
        weights *= d <= np.sort(d)[:, [neighbours - 1]]
    found = (
        fit.predict(data).mean.to_series().loc[list(zip(table["time"], table["site"], strict=True))]
    )
    assert_allclose(found, weights @ known["value"] / weights.sum(axis=1))


@pytest.mark.parametrize("scheme", ["site", "gaps", "forecast", "loo"])
@pytest.mark.parametrize("preset", ["idw", "kernel"])
def test_the_tuning_curve_is_a_cross_validation(preset, scheme):
    data = simulate(sites=8, times=14, irregular=True)
    model = engine.make_model(preset, neighbours=6, scheme=scheme)
    fit, values = model.fit(data), data["value"].values
    assert fit.objective == fit.curve["mse"].min()
    for anisotropy, smoothing, mse in fit.curve.to_numpy()[[0, fit.curve["mse"].argmin(), -1]]:
        fixed = model.replace(anisotropy=anisotropy, **{model.smoothing: smoothing})
        if scheme == "loo":
            predictions = [fixed.fit(data).predict_left_out(data)]
        else:
            predictions = [
                fixed.fit(with_values(data, np.where(f.seen(data), values, np.nan))).predict(
                    data, f.held_out(data)
                )
                for f in inner_folds(data, Scheme(name=scheme))
            ]
        assert mse == pytest.approx(
            np.nanmean([(p.mean.values - values) ** 2 for p in predictions])
        )


KRIGING = {"preset": "metric", "covariance": FIELD}
LEFT_OUT = {
    "ols": RICH,
    "log": {"preset": "regression", "transform": "log"},
    "mean": {"preset": "mean"},
    "by site": {"preset": "site-regression", "terms": ["time"]},
    "nearest": {"preset": "nearest"},
    "idw": {"preset": "idw", "power": 2, "anisotropy": 31},
    "all": {"preset": "kernel", "bandwidth": 50, "anisotropy": 31, "neighbours": "all"},
    "local": {**KRIGING, "neighbours": 12},
    "global": {**KRIGING, "neighbours": "all"},
    "simple": {**KRIGING, "neighbours": "all", "known_mean": 10},
    "smooth": {**KRIGING, "neighbours": "all", "target": "smooth"},
    "universal": {**KRIGING, "neighbours": "all", "covariates": ["height"]},
    "local smooth": {**KRIGING, "neighbours": 12, "target": "smooth"},
}


def assert_left_out_is_deletion(model, data, cells):
    found = model.fit(data).predict_left_out(data)
    for row, site in cells:
        values = data["value"].values.copy()
        values[row, site] = np.nan
        plain = model.fit(with_values(data, values)).predict(data, np.isnan(values))
        for name in ("mean", "variance"):
            assert_allclose(getattr(found, name)[row, site], getattr(plain, name)[row, site])
        assert_allclose(found.quantile(0.9)[row, site], plain.quantile(0.9)[row, site])
        assert np.isfinite(found.mean[row, site])


@pytest.mark.parametrize("name", LEFT_OUT)
def test_leaving_one_out_is_deleting_it(name):
    data = simulate(sites=7, times=12, irregular=True)
    cells = np.argwhere(data["value"].notnull().values)[::13]
    assert_left_out_is_deletion(engine.make_model(**LEFT_OUT[name]), data, cells)


@pytest.mark.parametrize("name", ["nearest", "idw", "all"])
def test_leaving_one_out_keeps_a_twin_site(name):
    data = simulate(sites=5, times=6, gaps=0)
    data = data.assign_coords({axis: ("site", data[axis].values[[0, 0, 2, 3, 4]]) for axis in "xy"})
    assert_left_out_is_deletion(engine.make_model(**LEFT_OUT[name]), data, [(2, 0), (3, 1)])


def test_vecchia_gls_is_near_the_exact_one(monkeypatch):
    data, model = simulate(sites=20, times=25), engine.make_model("regression", covariance=FIELD)
    exact = model.fit(data).coefficient_table()
    monkeypatch.setattr(errors, "_MAX_EXACT", 0)
    fit = model.fit(data)
    near = fit.coefficient_table()
    assert any("Vecchia" in note for note in fit.notes)
    assert ((near["estimate"] - exact["estimate"]).abs() < 0.1 * exact["standard_error"]).all()
    assert_allclose(near["standard_error"], exact["standard_error"], rtol=0.05)
