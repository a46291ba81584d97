"""The filled record."""

import numpy as np
import pytest

import engine
from tests.engine.mapping.test_predictor import LASTING, kriging
from tests.samples import simulate


def test_gaps_are_filled_and_flagged():
    data = simulate(LASTING).drop_isel(time=5)
    fit = kriging().fit(data)
    filled = engine.fill_gaps(fit, data)
    measured = data["value"].reindex(time=np.arange(20))
    assert (filled["filled"] == measured.isnull()).all()
    assert (filled["value"] == measured).sum() == measured.count()
    expected = fit.predict(measured.to_dataset()).mean
    np.testing.assert_allclose(filled["value"], expected, atol=1e-8)
    assert (filled["standard_error"].notnull() == filled["filled"]).all()


def test_gaps_that_cannot_be_filled_are_counted_and_explained():
    data = simulate().drop_isel(time=5)
    filled = engine.fill_gaps(engine.make_model("spatial-kriging").fit(data), data)
    assert filled["value"].isnull().sum() == filled["value"][5].size == 12
    assert filled.attrs["notes"].startswith("12 gaps could not be filled.")
    assert "no neighbour" in filled.attrs["notes"]
    assert "1 time at which no site has a value. To fill such times" in filled.attrs["notes"]


@pytest.mark.parametrize("preset", ["separable", "metric", "state-space", "kernel", "regression"])
def test_times_at_which_no_site_has_a_value_are_filled(preset):
    """Two such times are absent from the time axis, and one is on it."""
    data = simulate().drop_isel(time=[5, 6])
    data["value"][10] = np.nan
    filled = engine.fill_gaps(engine.make_model(preset).fit(data), data)
    assert filled["value"].notnull().all()
    assert filled["filled"].sel(time=[5, 6, 12]).all()
