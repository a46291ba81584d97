"""Stated bounds hold in every result, and plain ones are counted in a note."""

import numpy as np
import pandas as pd
import pytest

import engine
from engine.analysis.answer import make_answer
from engine.analysis.request import AnalysisRequest
from engine.data.bounds import Bounds, stated_bounds, with_bounds
from engine.data.dataset import values_of, with_values
from tests.samples import simulate

_FIELD = simulate(sites=12, times=12).drop_vars("height")
COVER = with_values(_FIELD, np.clip(50 + 45 * (values_of(_FIELD) - 10), 0, 100), units="%")
STATED = with_bounds(COVER, Bounds(0, 100))
PLACES = engine.make_targets(COVER, pd.DataFrame({"x": [5.0, 90, 190], "y": [20.0, 110, 170]}))


def is_within(*arrays):
    return all(float(array.min()) >= 0 and float(array.max()) <= 100 for array in arrays)


@pytest.mark.parametrize("preset", ["mean", "kernel", "metric", "state-space", "basis"])
def test_stated_bounds_hold_in_every_result(preset):
    fit = engine.make_model(preset).fit(STATED)
    plain, filled = fit.predict(PLACES), engine.fill_gaps(fit, STATED)
    for average in (True, False):
        found = engine.predict(fit, STATED, PLACES, limit=100, average=average)
        assert is_within(found["mean"])
        assert not (found["exceedance"] > 0).any()
        expected = plain.mean.mean("time") if average else plain.mean
        np.testing.assert_allclose(found["mean"], expected, atol=1e-7)
        assert "impossible" not in found.attrs["notes"] + filled.attrs["notes"]
    assert is_within(filled["value"])
    if plain.has_uncertainty:
        assert is_within(filled["lower95"], filled["upper95"], plain.quantile(0.999))
    if fit.can_simulate:
        assert is_within(fit.simulate(PLACES, 20))


def test_residuals_and_transformed_values_are_not_clipped():
    bounds, model = Bounds(20, 120), engine.make_model("metric", transform="log")
    data = with_values(COVER, values_of(COVER) + 20)
    free, bounded = model.fit(data), model.fit(with_bounds(data, bounds))
    expected = free.predict(PLACES).quantile(0.5).clip(*bounds)
    np.testing.assert_allclose(bounded.predict(PLACES).quantile(0.5), expected)
    assert not stated_bounds(engine.residuals(bounded, with_bounds(data, bounds))).is_bounded


@pytest.mark.parametrize("scheme", ["site-folds", "loo"])
def test_a_validation_keeps_to_the_bounds_and_is_saved_exactly(scheme, tmp_path):
    validation = engine.cross_validate(STATED, ["mean"], scheme)
    assert is_within(validation.predictions[["lower95", "upper95"]].to_numpy())
    engine.save_study(engine.Study(STATED, validation=validation), tmp_path / "study.nc")
    opened = engine.open_study(tmp_path / "study.nc").validation
    before, after = (v.results[0].distribution for v in (validation, opened))
    np.testing.assert_array_equal(after.crps(after.mean), before.crps(before.mean))


def test_without_stated_bounds_a_note_counts_what_falls_outside():
    fit = engine.make_model("regression", terms=["x", "y"]).fit(COVER)
    far = engine.make_targets(COVER, pd.DataFrame({"x": [-9e3, 90], "y": [0.0, 110]}))
    plain = fit.predict(far)
    means = int(((plain.mean < 0) | (plain.mean > 100)).sum())
    intervals = int(((plain.quantile(0.025) < 0) | (plain.quantile(0.975) > 100)).sum())
    notes = engine.predict(fit, COVER, far).attrs["notes"]
    assert f"Of 24 predictions, {means} lie outside 0 to 100 and {intervals} have a 95%" in notes
    assert "Of 2 averages, 1 lies" in engine.predict(fit, COVER, far, average=True).attrs["notes"]
    assert "--bounds 0 100" in engine.fill_gaps(fit, COVER).attrs["notes"]


@pytest.mark.parametrize("preset", ["mean", "nearest"])
def test_an_analysis_keeps_to_plain_bounds(preset):
    validation = engine.cross_validate(COVER, [preset], "gaps")
    filled = make_answer(validation, AnalysisRequest("gaps")).filled
    assert is_within(filled["value"], filled["lower95"], filled["upper95"])
