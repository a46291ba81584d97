"""Kriging at unusual scales, with unusual targets, and with settings that are at odds."""

import numpy as np
import pandas as pd
import pytest

import engine
from tests.samples import FIELD, simulate

DATA = simulate(sites=10, times=22)
TARGETS = engine.make_targets(DATA, pd.DataFrame({"x": [50.0, 60], "y": [50.0, 60]}), [3, 30])
GIVEN = engine.make_model("metric", covariance=FIELD)
PAIRWISE = engine.make_model("metric", joint_shape="exponential", estimator="pairwise")


@pytest.fixture(scope="module")
def pairwise_fit():
    return PAIRWISE.fit(DATA)


def scaled(factor):
    return DATA.assign(value=DATA["value"] * factor)


@pytest.mark.parametrize("factor", [1e-9, 1, 1e9])
def test_wald_tests_do_not_depend_on_the_unit(factor, pairwise_fit):
    fit = PAIRWISE.fit(scaled(factor))
    sill, error = fit.parameter_table().loc["joint.sill", ["value", "standard_error"]]
    assert fit.wald_test({"joint.sill": sill + error / 5}).statistic == pytest.approx(1 / 25)
    expected = pairwise_fit.wald_test({"joint.nugget": 0}).p_value
    assert fit.wald_test({"joint.nugget": 0}).p_value == pytest.approx(expected, rel=1e-3)


def test_wald_tests_take_opposite_angles_as_one_and_refuse_nan():
    fit = PAIRWISE.replace(directional=True).fit(DATA)
    near, opposite = (
        fit.wald_test({"geometry.angle": fit.covariance.geometry.angle + turn}).statistic
        for turn in (1, -179)
    )
    assert opposite == pytest.approx(near)
    with pytest.raises(engine.InputError, match="finite"):
        fit.wald_test({"joint.range": np.nan})


def test_a_box_cox_transform_that_is_lost_in_rounding_is_refused():
    with pytest.raises(engine.FitError, match="lost in rounding"):
        PAIRWISE.replace(transform="box-cox", box_cox_power=2).fit(scaled(1e-9))


def test_a_given_covariance_names_the_settings_it_overrides():
    assert "does not follow" not in " ".join(
        GIVEN.replace(fixed={"joint.range": 40}).fit(DATA).notes
    )
    _, note = GIVEN.replace(fixed={"joint.range": 50}, drift=True).fit(DATA).notes
    assert "'fixed' and 'drift'" in note


@pytest.mark.parametrize("setting", [{"covariates": ["height"]}, {"offset": "height"}])
def test_an_infinite_covariate_counts_as_missing(setting):
    fit = GIVEN.replace(**setting).fit(DATA)
    prediction = fit.predict(TARGETS.assign(height=("site", [np.inf, 300])))
    assert np.isnan(prediction.mean[0]).values.tolist() == [True, False]
    assert "missing" in prediction.problems[0]


def test_an_offset_without_a_logarithm_is_named():
    fit = GIVEN.replace(offset="height", transform="log").fit(DATA)
    with pytest.raises(engine.InputError, match="offset 'height'"):
        fit.predict(TARGETS.assign(height=("site", [0, 300])))


def test_simulation_takes_repeated_and_empty_targets_and_refuses_nonsense():
    fit = GIVEN.fit(DATA)
    draws = fit.simulate(TARGETS.isel(time=[0, 0])).values
    assert np.array_equal(draws[:, 0], draws[:, 1])
    assert fit.simulate(TARGETS.isel(site=slice(0))).shape == (1, 2, 0)
    for arguments in [(TARGETS, -1), (TARGETS, 1, -1), (TARGETS.isel(time=0),)]:
        with pytest.raises(engine.InputError):
            fit.simulate(*arguments)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["least-squares", "pairwise"])
def test_nested_shares_of_a_separable_model_keep_their_constraints(estimator):
    shapes = {"space_shape": "exponential", "time_shape": "exponential"}
    model = engine.make_model("separable", **shapes, space_structures=2, estimator=estimator)
    for setting in [{"fixed": {"space.2.sill": 0.9}}, {"bounds": {"space.2.sill": (0.9, 1)}}]:
        assert model.replace(**setting).fit(DATA).covariance.space.nested[0].sill > 0.9 - 1e-12
    with pytest.raises(engine.InputError, match="more than 1"):
        model.replace(fixed={"space.2.sill": 0.9, "space.nugget": 0.2}).fit(DATA)
