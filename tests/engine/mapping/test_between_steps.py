import numpy as np
import pytest

import engine
from engine.data.dataset import step_of
from engine.mapping.between_steps import between_steps, check_predicts_between
from tests.engine.mapping.test_targets import network
from tests.samples import simulate

LON, LAT = [8, 9, 10], [50, 52, 51]


@pytest.mark.parametrize(
    ("times", "calendar"),
    [
        (["2020-01-01", "2020-01-02", "2020-01-03"], "standard"),
        (["2021-02-27", "2021-02-28", "2021-03-01"], "noleap"),
        (["2020-01-01", "2021-01-01", "2022-01-01"], "standard"),
        ([3, 4, 5], "standard"),
    ],
)
def test_steps_are_divided_equally(times, calendar):
    data = network(LON, LAT, times, calendar=calendar)
    divided = between_steps(data, engine.make_grid(data, 100), 4)["time"].values
    assert np.array_equal(divided[::4], data["time"].values)
    assert np.array_equal(step_of(data).since(divided[:1], divided), np.arange(9) / 4)


def test_a_month_is_not_divided():
    data = network(LON, LAT, ["2020-01-01", "2020-02-01", "2020-03-01"])
    with pytest.raises(engine.InputError, match="whole months"):
        between_steps(data, engine.make_grid(data, 100), 2)


def test_covariates_are_interpolated_and_categories_held():
    data = simulate(times=3)
    targets = data.drop_vars("value").assign(
        wind=("time", [2.0, 4.0, np.nan]), day=("time", np.array(["a", "b", "c"], object))
    )
    divided = between_steps(data, targets, 2)
    np.testing.assert_array_equal(divided["wind"], [2, 3, 4, np.nan, np.nan])
    assert divided["day"].values.tolist() == list("aabbc")
    assert divided["height"].equals(data["height"])


@pytest.mark.parametrize(
    ("preset", "can"),
    [("metric", True), ("mean", True), ("spatial-kriging", False), ("occurrence-amount", False)],
)
def test_only_some_models_predict_between_steps(preset, can):
    data = simulate(times=8).drop_vars("height")
    fit = engine.make_model(preset).fit(data)
    targets = between_steps(data, engine.make_grid(data, 60), 3)
    if can:
        check_predicts_between(fit, preset, targets, 3)
        expected = fit.predict(targets).mean.transpose("time", "site")
        np.testing.assert_allclose(engine.predict(fit, data, targets)["mean"], expected, rtol=1e-3)
    else:
        with pytest.raises(engine.InputError, match="only at the data's own time steps"):
            check_predicts_between(fit, preset, targets, 3)
