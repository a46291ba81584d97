import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm

import engine
from engine.models.distributions import back_transformed
from tests.conftest import ROOT
from tests.engine.covariance import plain
from tests.samples import FIELD, long_form, part, separations, simulate

PLACE = pd.DataFrame({"x": [90.0], "y": [110.0], "height": [300.0]})
DRIFTING = plain.GNEITING.replace(geometry=plain.GEOMETRY)


def krige(sigma, c, sill, values):
    system = np.block([[sigma, np.ones((len(c), 1))], [np.ones(len(c)), 0]])
    weights = np.linalg.solve(system, np.append(c, 1))
    return weights[:-1] @ values, sill - weights @ np.append(c, 1)


def chosen(kind, table, c, step):
    table = table.assign(c=c, h=np.hypot(table["x"] - 90, table["y"] - 110)).sort_values(
        "c", ascending=False
    )
    if kind == "staged":
        return table[table["h"] <= np.unique(table["h"])[4]].groupby("site").head(3).index
    if kind == "octant":
        return (
            table.groupby([table["x"] >= 90, table["y"] >= 110, table["step"] > step]).head(2).index
        )
    return table[table["step"] < step].head(16).index


@settings(max_examples=30)
@given(
    st.sampled_from(["staged", "octant", "past"]),
    st.integers(0, 99),
    st.sampled_from([6.3, 14.0, -0.7, 3.0]),
    st.booleans(),
)
def test_neighbourhoods_equal_plain_selection(kind, seed, time, irregular):
    data = simulate(seed=seed, irregular=irregular, times=12)
    table, place = long_form(data), PLACE.assign(step=time / data.attrs["step_count"])
    c = plain.matrix(FIELD, table, place)[:, 0]
    # Where a time before and one after are alike, the past is taken.
    near = table.loc[chosen(kind, table, c - 1e-12 * table["step"], place["step"].item())]
    found = (
        plain.given(FIELD, neighbourhood=kind, neighbours=16)
        .fit(data)
        .predict(engine.make_targets(data, PLACE, [time]))
    )
    if near.empty:
        assert "none before it" in found.problems[0]
    else:
        expected = krige(plain.matrix(FIELD, near, near), c[near.index], 4.5, near["value"])
        assert (found.mean.item(), found.variance.item()) == pytest.approx(expected)


@pytest.mark.parametrize("irregular", [False, True])
@pytest.mark.parametrize(
    "options",
    [{"neighbours": "all"}, {"neighbours": 500}, {"neighbours": 30}, {"neighbourhood": "tapered"}],
)
def test_kriging_with_directions_drift_and_altitude(options, irregular):
    data = simulate(irregular=irregular, times=12)
    table, place = long_form(data), PLACE.assign(step=5 / data.attrs["step_count"])
    covariance = FIELD if "neighbourhood" in options else DRIFTING
    if options.get("neighbours") == 30:
        table = table.iloc[np.argsort(-plain.matrix(covariance, table, place)[:, 0])[:30]]
    sigma, c = (plain.matrix(covariance, table, other) for other in (table, place))
    if "neighbourhood" in options:
        sigma, c = (
            m * plain.wendland(h / 150) * plain.wendland(u / 3)
            for m, (h, u) in ((sigma, separations(table, table)), (c, separations(table, place)))
        )
    found = (
        plain.given(covariance, max_distance=150, **options)
        .fit(data)
        .predict(engine.make_targets(data, PLACE, [5]))
    )
    assert (found.mean.item(), found.variance.item()) == pytest.approx(
        krige(sigma, c[:, 0], 4.5, table["value"])
    )


@pytest.mark.parametrize("neighbours", ["all", 500])
def test_the_smooth_field_lacks_the_nugget(neighbours):
    data = simulate(times=8)
    table = long_form(data)
    sigma = plain.matrix(FIELD, table, table)
    found = plain.given(FIELD, target="smooth", neighbours=neighbours).fit(data).predict(data)
    cell = {"site": table["site"][0], "time": table["time"][0]}
    expected = krige(sigma, sigma[0] - 0.5 * (table.index == 0), 4, table["value"])
    assert (found.mean.sel(cell).item(), found.variance.sel(cell).item()) == pytest.approx(expected)


def test_an_offset_and_a_global_trend_are_taken_off_and_put_back():
    data = simulate()
    output = data["value"].copy(data=np.random.default_rng(0).normal(0, 50, (20, 12)))
    shifted, model = data.assign(value=data["value"] + output, model=output), plain.given(FIELD)
    expected = model.fit(data).predict(data).mean
    assert_allclose(
        model.replace(offset="model").fit(shifted).predict(shifted).mean, expected + output
    )
    table = long_form(data)
    line = np.polyfit(table["height"], table["value"], 1)[0] * data["height"]
    expected = model.fit(data.assign(value=data["value"] - line)).predict(data).mean + line
    assert_allclose(
        model.replace(covariates=["height"], trend="global").fit(data).predict(data).mean, expected
    )


@pytest.mark.parametrize("value", [-2.0, 0.3, 7.0])
@pytest.mark.parametrize(
    "form", [{"kind": "sqrt"}, {"kind": "box-cox", "power": 0.3}, {"kind": "box-cox", "power": 0}]
)
def test_back_transformed_distributions_equal_their_integrals(form, value):
    transform = engine.Transform(shift=1, **form)
    found = back_transformed(np.array([0.8]), np.array([0.64]), transform)

    def below(t):
        return norm.cdf(transform.apply(np.array([t]))[0], 0.8, 0.8) if t > -1 else 0

    kinks = [-1, 10, 100]
    assert found.mean.item() == pytest.approx(
        quad(lambda t: 1 - below(t), -1, 3_000, points=kinks)[0] - 1, rel=1e-6
    )
    area = (
        quad(lambda t: below(t) ** 2, -3, value, points=[-1])[0]
        + quad(lambda t: (1 - below(t)) ** 2, value, 3_000, points=kinks)[0]
    )
    assert found.crps(np.array([value])).item() == pytest.approx(area, rel=1e-5)
    assert found.cdf(found.quantile(0.9)).item() == pytest.approx(0.9)


@pytest.fixture(scope="module")
def skewed():
    data = plain.drawn(FIELD, sites=50, times=60)[0]
    data["value"][:] = np.exp(data["value"] / 3)
    return data


@pytest.mark.slow
@pytest.mark.parametrize("transform", ["log", "box-cox"])
def test_skewed_data_get_unbiased_means_and_honest_intervals(transform, skewed):
    scores = engine.cross_validate(
        skewed, engine.make_model("metric", transform=transform), "site-folds"
    ).scores
    assert abs(scores["bias"].item()) < 0.04 * skewed["value"].mean()
    assert scores["coverage95"].item() == pytest.approx(0.95, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("most_exact", [3_000, 0])
def test_simulation_has_the_model_s_moments(most_exact, monkeypatch):
    monkeypatch.setattr("engine.models.kriging.simulation._MAX_EXACT", most_exact)
    data = simulate(sites=6, times=6, gaps=0.4)
    fit, cells = (
        plain.given(DRIFTING, neighbours="all").fit(data),
        long_form(data.assign(value=data["value"].fillna(0))),
    )
    draws = fit.simulate(data, 20_000).values.reshape(20_000, -1)
    assert_allclose(np.cov(draws.T), plain.matrix(DRIFTING, cells, cells), atol=0.18)
    draws, kriged = fit.simulate(data, 1_500, conditional=True), fit.predict(data)
    assert_allclose(draws.mean("draw"), kriged.mean, atol=0.2)
    assert_allclose(draws.var("draw"), kriged.variance, rtol=0.15, atol=1e-9)


def test_a_singular_system_names_its_sites():
    data = simulate()
    for name in ("x", "y"):
        data[name].values[3] = data[name].values[7]
    smooth = engine.Metric(joint=part("gaussian", 4, 20), anisotropy=30)
    assert "'s007'" in "".join(engine.cross_validate(data, plain.given(smooth)).problems)


@pytest.mark.slow
def test_the_shipped_example_beats_the_paper(de_pm10):
    model = engine.read_model(ROOT / "examples/pm10-altitude.toml")
    scores = engine.cross_validate(de_pm10, model, refit=False).scores
    assert scores["n"].item() == 23_230
    assert scores["rmse"].item() <= 5.35
