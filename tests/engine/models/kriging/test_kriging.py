import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import engine
from engine.data.neighbours import find_neighbours
from engine.data.points import Observations
from tests.samples import FIELD, PAPER, REFERENCE, long_form, part, separations, simulate

KINDS = {
    "ordinary": {},
    "simple_mean_15": {"known_mean": 15},
    "universal_altitude": {"covariates": ["altitude"]},
}
# RMSE, MAE and mean error in the paper's Table 3. Its correlations are all 0.84.
TABLE_3 = {
    ("spatial-kriging", 10): (6.15, 4.09, -0.01),
    ("separable", 10): (6.08, 4.04, -0.01),
    ("product-sum", 10): (6.08, 4.04, -0.01),
    ("metric", 10): (6.11, 4.07, 0.03),
    ("sum-metric", 10): (6.16, 4.08, -0.06),
    # The paper prints -0.02 here, but gives this model the covariance of the row above.
    ("simple-sum-metric", 10): (6.14, 4.08, -0.06),
    ("spatial-kriging", 50): (6.10, 4.07, 0.00),
    ("separable", 50): (6.05, 4.04, 0.01),
    ("product-sum", 50): (6.05, 4.04, 0.00),
    ("metric", 50): (6.07, 4.08, 0.03),
    ("sum-metric", 50): (6.14, 4.09, -0.01),
    ("simple-sum-metric", 50): (6.14, 4.08, -0.02),
}


@pytest.mark.parametrize("neighbours", ["all", pytest.param(464, marks=pytest.mark.slow)])
def test_global_kriging_equals_gstat(de_pm10, neighbours):
    week = de_pm10.isel(time=slice(7))
    reference = pd.read_csv(REFERENCE / "kriging_global.csv")
    for (family, kind), rows in reference.groupby(["model", "kind"]):
        preset = family.replace("_", "-")
        settings = {"covariance": PAPER[preset], "neighbours": neighbours, **KINDS[kind]}
        fit = engine.make_model(preset, **settings).fit(week)
        targets = engine.make_targets(
            week, (rows[["x", "y"]] / 1000).join(rows["altitude"]), rows["date"]
        )
        found = fit.predict(targets, np.eye(len(rows), dtype=bool))
        np.testing.assert_allclose(np.diag(found.mean), rows["prediction"], rtol=0, atol=1e-6)
        np.testing.assert_allclose(np.diag(found.variance), rows["variance"], rtol=0, atol=1e-6)


@pytest.mark.slow
def test_leave_site_out_agrees_with_gstat(de_pm10):
    model = engine.make_model("sum-metric", covariance=PAPER["sum-metric"])
    result = engine.cross_validate(de_pm10, model, refit=False)
    reference = pd.read_csv(REFERENCE / "kriging_leave_site_out.csv", parse_dates=["date"])
    both = result.predictions.merge(reference, left_on=["site", "time"], right_on=["site", "date"])
    difference = (both["mean"] - both["prediction"]).abs()
    assert len(both) == 23_230
    assert result.scores["rmse"].item() == pytest.approx(6.1356, abs=1e-4)
    assert result.scores["coverage95"].item() == pytest.approx(0.943, abs=5e-4)
    assert round(difference.median(), 3) <= 0.005
    assert round(difference.quantile(0.99), 2) <= 0.37


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "neighbours"), TABLE_3)
def test_table_3_of_the_paper(de_pm10, preset, neighbours):
    model = engine.make_model(preset, covariance=PAPER[preset], neighbours=neighbours)
    scores = engine.cross_validate(de_pm10, model, refit=False).scores.iloc[0]
    found = scores[["rmse", "mae", "bias", "correlation"]].to_numpy(float)
    np.testing.assert_allclose(found, [*TABLE_3[preset, neighbours], 0.84], rtol=0, atol=0.02)


def plain_kriging(known, target, count, covariates, known_mean):
    c = FIELD(*separations(known, target))[:, 0]
    near = np.argsort(-c, kind="stable")[:count]
    known, c = known.iloc[near], c[near]
    matrix, z = FIELD(*separations(known, known)), known["value"].to_numpy()
    if known_mean is not None:
        weights = np.linalg.solve(matrix, c)
        return known_mean + weights @ (z - known_mean), FIELD.variance - weights @ c
    f, f0 = (t.assign(one=1)[["one", *covariates]].to_numpy(float) for t in (known, target))
    right = np.append(c, f0)
    solution = np.linalg.solve(np.block([[matrix, f], [f.T, np.zeros((f.shape[1],) * 2)]]), right)
    return solution[: len(z)] @ z, FIELD.variance - solution @ right


@pytest.mark.slow
@given(
    st.integers(0, 999),
    st.booleans(),
    st.sampled_from([25, 40, "all"]),
    st.sampled_from([((), None), ((), 9.0), (("height",), None)]),
)
def test_equals_the_textbook_system(seed, irregular, neighbours, trend):
    data = simulate(sites=8, times=12, gaps=0.3, seed=seed, irregular=irregular)
    covariates, known_mean = trend
    settings = {"neighbours": neighbours, "covariates": covariates, "known_mean": known_mean}
    fit = engine.make_model("metric", covariance=FIELD, **settings).fit(data)
    place = pd.DataFrame({"x": [90.0], "y": [110.0], "height": [300.0]})
    for time in (-2, 5.3, 11, 30):
        found = fit.predict(engine.make_targets(data, place, [time]))
        target = place.assign(step=time / data.attrs["step_count"])
        count = None if neighbours == "all" else neighbours
        expected = plain_kriging(long_form(data), target, count, covariates, known_mean)
        np.testing.assert_allclose([found.mean.item(), found.variance.item()], expected, rtol=1e-6)


def test_intervals_hold_under_the_true_model():
    data = simulate(sites=40, times=50, gaps=0.1, seed=3)
    table = engine.cross_validate(data, engine.make_model("metric", covariance=FIELD)).predictions
    z = (table["observed"] - table["mean"]) / table["variance"] ** 0.5
    assert z.std() == pytest.approx(1, abs=0.05)
    assert engine.score(table)["coverage95"] == pytest.approx(0.95, abs=0.015)


def test_an_observed_cell_is_reproduced():
    data = simulate()
    found = engine.make_model("metric").fit(data).predict(data, data["value"].notnull())
    np.testing.assert_allclose(found.mean, data["value"], atol=1e-7)
    assert np.nanmax(found.variance) < 1e-7


def with_twins():
    data = simulate(seed=1)
    for name in "xy":
        data[name].values[1] = data[name].values[0]
    return data


@pytest.mark.parametrize("preset", PAPER)
def test_sites_at_one_location_are_solvable(preset):
    assert engine.cross_validate(with_twins(), preset).scores["failed"].item() == 0


def test_a_singular_system_names_its_site():
    smooth = engine.Metric(joint=part("gaussian", 4, 40), anisotropy=25)
    data = with_twins()
    fit = engine.make_model("metric", covariance=smooth, neighbours="all").fit(data)
    with pytest.raises(engine.FitError, match=r"s001.*nugget"):
        fit.predict(data)


@pytest.mark.parametrize("anisotropy", [0.5, 30, 1e4])
@pytest.mark.parametrize("gaps", [0.1, 0.97])
def test_neighbours_among_many_sites_are_the_most_similar(anisotropy, gaps):
    random = np.random.default_rng(1)
    values = np.where(random.random((12, 900)) < gaps, np.nan, 1.0)
    sites = pd.DataFrame(random.uniform(0, 500, (900, 2)), columns=["x", "y"])
    data = engine.make_dataset(values, np.arange(12), sites, coordinate_unit="km")
    known = Observations.of(data).points
    targets = known.take(slice(0, None, len(known) // 25))
    for near in find_neighbours(known, targets, lambda h, u: -np.hypot(h, anisotropy * u), 40):
        for target, index in zip(range(len(targets))[near.targets], near.index, strict=True):
            h = known.sites.distances(known.sites.take([targets.site[target]]))[known.site, 0]
            d = np.hypot(h, anisotropy * (known.step - targets.step[target]))
            np.testing.assert_allclose(d[index], np.sort(d)[:40])
