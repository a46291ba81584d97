"""The leave-one-out shortcuts, against deleting each value and fitting again."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import engine
from engine.data.dataset import with_values
from tests.engine.trend.samples import RICH
from tests.samples import FIELD, simulate

KRIGING = {"preset": "metric", "covariance": FIELD}
LEFT_OUT = {
    "ols": RICH,
    "log": {"preset": "regression", "transform": "log"},
    "mean": {"preset": "mean"},
    "by site": {"preset": "site-regression", "terms": ["time"]},
    "nearest": {"preset": "nearest"},
    "idw": {"preset": "idw", "power": 2, "anisotropy": 31},
    "all": {"preset": "kernel", "bandwidth": 50, "anisotropy": 31, "neighbours": "all"},
    "local": {**KRIGING, "neighbours": 12},
    "global": {**KRIGING, "neighbours": "all"},
    "simple": {**KRIGING, "neighbours": "all", "known_mean": 10},
    "smooth": {**KRIGING, "neighbours": "all", "target": "smooth"},
    "universal": {**KRIGING, "neighbours": "all", "covariates": ["height"]},
    "local smooth": {**KRIGING, "neighbours": 12, "target": "smooth"},
}


def assert_left_out_is_deletion(model, data, cells):
    found = model.fit(data).predict_left_out(data)
    for row, site in cells:
        values = data["value"].values.copy()
        values[row, site] = np.nan
        plain = model.fit(with_values(data, values)).predict(data, np.isnan(values))
        for name in ("mean", "variance"):
            assert_allclose(getattr(found, name)[row, site], getattr(plain, name)[row, site])
        assert_allclose(found.quantile(0.9)[row, site], plain.quantile(0.9)[row, site])
        assert np.isfinite(found.mean[row, site])


@pytest.mark.parametrize("name", LEFT_OUT)
def test_leaving_one_out_is_deleting_it(name):
    data = simulate(sites=7, times=12, irregular=True)
    cells = np.argwhere(data["value"].notnull().values)[::13]
    assert_left_out_is_deletion(engine.make_model(**LEFT_OUT[name]), data, cells)


@pytest.mark.parametrize("name", ["nearest", "idw", "all"])
def test_leaving_one_out_keeps_a_twin_site(name):
    data = simulate(sites=5, times=6, gaps=0)
    data = data.assign_coords({axis: ("site", data[axis].values[[0, 0, 2, 3, 4]]) for axis in "xy"})
    assert_left_out_is_deletion(engine.make_model(**LEFT_OUT[name]), data, [(2, 0), (3, 1)])
