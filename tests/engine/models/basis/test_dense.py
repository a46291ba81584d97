"""Against the plain N × N formulas, on small random cases."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import gamma, kv

import engine

SHAPES = {
    "exponential": lambda r, v: np.exp(-r),
    "gaussian": lambda r, v: np.exp(-(r**2)),
    "spherical": lambda r, v: (1 - 1.5 * r + 0.5 * r**3) * (r < 1),
    "cubic": lambda r, v: (1 - 7 * r**2 + 8.75 * r**3 - 3.5 * r**5 + 0.75 * r**7) * (r < 1),
    "matern": lambda r, v: 2 ** (1 - v) / gamma(v) * (r + 1e-20) ** v * kv(v, r + 1e-20),
    "cauchy": lambda r, v: (1 + r**2) ** -v,
    "iid": None,
}


@st.composite
def cases(draw):
    """Seven sites, two of them at one place, and a fit whose parameters are all fixed."""
    random, shapes = np.random.default_rng(draw(st.integers(0, 999))), st.sampled_from(list(SHAPES))
    sites = pd.DataFrame(random.uniform(0, 10, (7, 3)), list("abcdefg"), ["x", "y", "road"])
    sites.loc["b", ["x", "y"]] = sites.loc["a", ["x", "y"]]
    sites["kind"] = list("ppqpqqp")
    covariates = {
        "f": ("time", random.normal(size=9)),
        "m": (("time", "site"), random.normal(size=(9, 7))),
    }
    whole = engine.make_dataset(random.normal(3, 1, (9, 7)), range(9), sites, covariates=covariates)
    hidden = random.random((9, 7)) < 0.4
    hidden[0], hidden[-1], hidden[:, -1] = False, True, True
    data = whole.assign(value=whole["value"].where(~hidden))
    fields = {
        name: {"shape": draw(shapes), "nugget": draw(st.booleans())} for name in ("const", "f")
    }
    fields["const"]["covariates"] = ["road"]
    residual = {
        "shape": draw(shapes),
        "nugget_covariates": ["kind"],
        "random_effect": draw(st.booleans()),
    }
    fixed = {"residual.nugget.kind = q": 1.7}
    for name, field in {**fields, "residual": residual}.items():
        kinds = [] if field["shape"] == "iid" else ["range", "sill"]
        if field["shape"] in ("matern", "cauchy"):
            kinds.append("smoothness")
        if field.get("nugget", True) or field["shape"] == "iid":
            kinds.append("nugget")
        if field.get("random_effect"):
            kinds.append("random_effect")
        fixed |= {
            f"{name}.{k}": random.uniform(0.5, 1.5) * (5 if k == "range" else 1) for k in kinds
        }
    model = engine.make_model(
        "basis",
        functions=0,
        own_functions=["f"],
        covariates=["m"],
        fields=fields,
        residual=residual,
        fixed=fixed,
    )
    return data, model


def dense(data, model):
    """The design, the smooth field's covariance and the nuggets, over all cells."""
    cells, p = data.to_dataframe(["time", "site"]).reset_index(), model.fixed
    x, y, f, site, time = (cells[name].to_numpy() for name in ("x", "y", "f", "site", "time"))
    h, same = np.hypot(x[:, None] - x, y[:, None] - y), site[:, None] == site

    def smooth(name, shape):
        if shape == "iid":
            return 0 * h
        return p[f"{name}.sill"] * SHAPES[shape](
            h / p[f"{name}.range"], p.get(f"{name}.smoothness")
        )

    level, slope = (
        smooth(n, model.fields[n].shape) + same * p.get(f"{n}.nugget", 0) for n in ("const", "f")
    )
    residual = smooth("residual", model.residual.shape) + p.get("residual.random_effect", 0)
    covariance = level + np.outer(f, f) * slope + (time[:, None] == time) * residual
    nugget = p["residual.nugget"] * np.where(cells["kind"] == "q", 1.7, 1)
    return np.column_stack([cells["m"], np.ones(len(f)), cells["road"], f]), covariance, nugget


@pytest.mark.slow
@given(cases())
def test_likelihood_and_prediction(case):
    data, model = case
    design, covariance, nugget = dense(data, model)
    values = data["value"].values.ravel()
    o = ~np.isnan(values)
    inverse = np.linalg.inv((covariance + np.diag(nugget))[np.ix_(o, o)])
    information = design[o].T @ inverse @ design[o]
    b = np.linalg.solve(information, design[o].T @ inverse @ values[o])
    rest = values[o] - design[o] @ b
    profile = (np.linalg.slogdet(inverse)[1] - rest @ inverse @ rest) / 2
    weights = covariance[:, o] @ inverse
    gap = design - weights @ design[o]
    error = covariance - weights @ covariance[o] + gap @ np.linalg.solve(information, gap.T)

    fit = model.fit(data)
    assert fit.objective == pytest.approx(profile, abs=1e-6)
    assert_allclose(fit.parameter_table()["value"][:4].astype(float), b, atol=1e-6)
    moved = rest - design[o, 0] * 0.3
    full = fit.log_likelihood("full", {"coefficient.m": b[0] + 0.3})
    assert full == pytest.approx(
        profile + (rest @ inverse @ rest - moved @ inverse @ moved) / 2, abs=1e-6
    )
    found = fit.predict(data)
    assert_allclose(found.mean.values.ravel(), design @ b + weights @ rest, atol=1e-6)
    assert_allclose(found.variance.values.ravel(), np.diag(error) + nugget, atol=1e-6)
    by_site = np.einsum("asbs->s", error.reshape(9, 7, 9, 7)) / 81
    assert_allclose(fit.long_term_averages(data)["variance"], by_site, atol=1e-6)


@settings(max_examples=25)
@given(cases(), st.booleans())
def test_the_gradient_equals_differences(case, reml):
    fit = case[1].fit(case[0])
    theta = fit.estimate.theta
    heights = [
        [
            fit.sample.at(theta + sign * step).log_likelihood(reml)
            for step in 1e-5 * np.eye(len(theta))
        ]
        for sign in (1, -1)
    ]
    gradient = fit.sample.at(theta, for_gradient=True).gradient(reml)
    assert_allclose(gradient, np.subtract(*heights) / 2e-5, atol=1e-5)


@settings(max_examples=5)
@given(cases())
def test_reml_is_the_profile_less_half_the_log_information(case):
    data, model = case
    design, covariance, nugget = dense(data, model)
    o = ~np.isnan(data["value"].values.ravel())
    information = design[o].T @ np.linalg.solve(
        (covariance + np.diag(nugget))[np.ix_(o, o)], design[o]
    )
    fit = model.fit(data)
    assert fit.log_likelihood("reml") == pytest.approx(
        fit.objective - np.linalg.slogdet(information)[1] / 2, abs=1e-6
    )
