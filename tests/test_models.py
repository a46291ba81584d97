import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm

import engine
from engine.models.distributions import Normal
from tests.samples import PAPER, long_form, separations, simulate

PLACE = pd.DataFrame({"x": [90.0], "y": [110.0], "height": [300.0]})


@pytest.mark.parametrize("preset", engine.MODELS)
def test_settings_survive_json(preset):
    given_covariance = {"covariance": PAPER[preset]} if preset in PAPER else {}
    model = engine.make_model(preset, name="mine", **given_covariance)
    assert engine.make_model(**json.loads(json.dumps(model.to_settings()))) == model


@pytest.mark.parametrize("example", ["irish-wind", "midwest-ozone"])
@pytest.mark.parametrize("preset", [name for name in engine.MODELS if name != "auto"])
def test_presets_need_no_settings(preset, example):
    data = engine.load(example).isel(time=slice(60), site=slice(40))
    folds = engine.make_folds(data, "gaps" if preset == "site-regression" else "site-folds")
    scores = engine.cross_validate(data, preset, folds[:1]).scores
    assert scores["failed"].item() == 0
    assert scores["rmse"].item() < 1.5 * data["value"].std()


@given(st.integers(0, 999), st.booleans(), st.floats(0.5, 4), st.integers(1, 30))
def test_idw_equals_its_formula(seed, irregular, power, count):
    data = simulate(seed=seed, irregular=irregular)
    model = engine.make_model("idw", power=power, neighbours=count, anisotropy=30)
    known = long_form(data)
    h, u = separations(known, PLACE.assign(step=4.2 / data.attrs["step_count"]))
    d = np.hypot(h, 30 * u)[:, 0]
    near = np.argsort(d)[:count]
    found = model.fit(data).predict(engine.make_targets(data, PLACE, [4.2]))
    assert found.mean.item() == pytest.approx(
        np.average(known["value"].iloc[near], weights=d[near] ** -power)
    )
    assert not found.has_uncertainty
    assert np.isnan(found.quantile(0.9).item())


def test_nearest_copies_the_closest_site_with_a_value():
    data = simulate(gaps=0.5)
    known = long_form(data)
    known["h"] = np.hypot(known["x"] - 90, known["y"] - 110)
    expected = known.sort_values("h").groupby("time")["value"].first()
    targets = engine.make_targets(data, PLACE, data["time"])
    assert engine.make_model("nearest").fit(data).predict(targets).mean[:, 0].values.tolist() == (
        expected.tolist()
    )


def test_regression_equals_least_squares():
    data = simulate()
    known = long_form(data).assign(one=1)
    x = known[["one", "x", "y", "time", "height"]].to_numpy()
    beta, squares = np.linalg.lstsq(x, known["value"])[:2]
    x0 = np.array([1, 90, 110, 25, 300])
    variance = squares[0] / (len(x) - 5) * (1 + x0 @ np.linalg.solve(x.T @ x, x0))
    fit = engine.make_model("regression").fit(data)
    found = fit.predict(engine.make_targets(data, PLACE, [25]))
    np.testing.assert_allclose(fit.parameter_table()["value"].iloc[:5].astype(float), beta)
    assert (found.mean.item(), found.variance.item()) == pytest.approx((x0 @ beta, variance))


def test_a_missing_covariate_is_named():
    data = simulate()
    fit = engine.make_model("regression").fit(data)
    with pytest.raises(engine.InputError, match="'height' is needed"):
        fit.predict(engine.make_targets(data, PLACE[["x", "y"]], [1]))


@given(st.floats(-5, 5), st.floats(0.1, 3))
def test_crps_equals_its_integral(value, sd):
    below = quad(lambda t: norm.cdf(t, 1, sd) ** 2, -40, value)[0]
    above = quad(lambda t: norm.sf(t, 1, sd) ** 2, value, 40)[0]
    found = Normal(np.array([1.0]), np.array([sd**2])).crps(np.array([value]))
    assert found.item() == pytest.approx(below + above, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('preset = "idw"\npower = -1', "'power' cannot be -1"),
        ('preset = "idw"\npwer = 1', "no setting 'pwer'"),
        ('preset = "kriggin"', "no model 'kriggin'"),
        ("power = 1", "names no model"),
        ("preset = ", "not a valid TOML"),
    ],
)
def test_a_bad_model_file_names_the_fault(tmp_path, text, words):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(engine.InputError, match=words):
        engine.read_model(tmp_path / "model.toml")
