"""The presets `idw`, `nearest` and `regression`, against their formulas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import engine
from tests.samples import long_form, separations, simulate

PLACE = pd.DataFrame({"x": [90.0], "y": [110.0], "height": [300.0]})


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
