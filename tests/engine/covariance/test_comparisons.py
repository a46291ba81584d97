"""The table of shapes and the anisotropy estimates, against the paper and gstat."""

import numpy as np
import pytest

import engine
from tests.engine.covariance.plain import exact_variogram
from tests.samples import part

_ = np.nan
TABLE_2 = [
    [9.87, 6.82, 10.42, 7.50, _],
    [10.09, 6.91, 10.64, 7.59, _],
    [10.25, _, _, 10.59, 10.05],
    [4.10, 3.60, 3.89, 3.32, _],
    [3.74, 3.73, 3.31, 3.36, _],
    [4.10, 3.60, 3.94, 3.32, _],
    [3.74, 3.98, 3.31, 3.56, _],
]


@pytest.mark.slow
def test_each_fit_is_as_close_as_in_table_2(sample):
    found = engine.shape_table(sample).to_numpy().round(2)
    assert np.all((found <= TABLE_2) | (np.isnan(found) & np.isnan(TABLE_2)))


def test_the_four_anisotropy_estimates(sample):
    found = engine.anisotropy_estimates(sample)
    assert [found[name] for name in ("linear", "range", "metric")] == pytest.approx(
        [117.32, 92.8, 187.0], abs=0.1
    )
    metric = engine.Metric(joint=part("exponential", 90, 400, 10), anisotropy=150)
    found = engine.anisotropy_estimates(exact_variogram(sample, metric))
    assert [found[name] for name in ("range", "variogram", "metric")] == pytest.approx(
        [150] * 3, rel=0.005
    )
