"""Selection of terms, ridge and lasso."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso, Ridge

import engine
from engine.data.dataset import with_values
from engine.folds.tuning import inner_folds
from tests.engine.trend.samples import BARE, DATA, RICH, SMALL, TERMS, planted


def design_of(fit, data=SMALL):
    return fit.coefficients.design.matrix(data, fit.observations.points), fit.observations.values


@pytest.mark.parametrize("method", ["forward", "backward", "mixed", "best-subset"])
def test_bic_finds_the_true_terms(method):
    data = planted(lambda d: 0.01 * d["x"] + d["index"])
    model = engine.make_model("regression", interactions=True, selection=method, criterion="bic")
    assert list(model.fit(data).coefficient_table().index) == ["Intercept", "x", "index"]


@pytest.mark.parametrize("hierarchy", [False, True])
@pytest.mark.parametrize("criterion", ["aic", "bic", "rss"])
def test_best_subset_is_that_of_brute_force(criterion, hierarchy):
    full = engine.make_model(**RICH).fit(SMALL)
    (x, y), labels = design_of(full), full.coefficients.design.labels
    settings = {"criterion": criterion, "most_terms": 5, "hierarchy": hierarchy}
    fit = engine.make_model(**RICH, selection="best-subset", **settings).fit(SMALL)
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


@pytest.mark.parametrize("method", ["forward", "backward", "best-subset"])
def test_selection_drops_a_repeated_term(method):
    data = planted(lambda d: 0.01 * d["height"])
    model = engine.make_model("regression", selection=method, criterion="bic")
    kept = model.fit(data.assign(feet=data["height"] * 3.28)).coefficient_table().index[1:]
    assert list(kept) in (["height"], ["feet"])


def test_selection_is_repeated_in_each_fold():
    model = engine.make_model("regression", interactions=True, selection="forward")
    results = engine.cross_validate(DATA, model).results
    assert len({tuple(row.name for row in result.parameters) for result in results}) > 1


@pytest.mark.parametrize("penalty", [0.003, 0.1])
@pytest.mark.parametrize("kind", ["ridge", "lasso"])
def test_shrinkage_is_that_of_scikit_learn(kind, penalty):
    fit = engine.make_model(**RICH, selection=kind, penalty=penalty).fit(SMALL)
    x, y = design_of(fit)
    plain = (
        Lasso(penalty, tol=1e-13, max_iter=10**6) if kind == "lasso" else Ridge(penalty * len(y))
    )
    plain.fit(x[:, 1:], y)
    assert_allclose(fit.coefficients.values, [plain.intercept_, *plain.coef_], atol=1e-7)
    squares, points = [], fit.observations.points
    for fold in inner_folds(SMALL, None):
        seen, held = (f(SMALL)[points.row, points.site] for f in (fold.seen, fold.held_out))
        z = x[:, 1:] / x[seen, 1:].std(axis=0)
        plain.set_params(alpha=penalty * (seen.sum() if kind == "ridge" else 1))
        squares.extend((plain.fit(z[seen], y[seen]).predict(z[held]) - y[held]) ** 2)
    assert fit.objective == pytest.approx(np.mean(squares), rel=1e-6)


@settings(max_examples=10)
@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.sampled_from(["none", "ridge", "lasso"]))
def test_predictions_follow_a_change_of_units(shift, scale, selection):
    model = engine.make_model(**BARE, terms=TERMS, selection=selection)
    other = with_values(DATA, shift + scale * DATA["value"].values)
    found = (model.fit(other).predict(DATA).mean - shift) / scale
    assert_allclose(found, model.fit(DATA).predict(DATA).mean, rtol=1e-6)
