"""The histogram, QQ plot and moments of a set of values."""

import numpy as np
import pytest
from scipy import stats

from engine.explore.distribution import EmpiricalDistribution


def test_the_shape_counts_every_value_and_keeps_the_tails():
    values = np.random.default_rng(0).poisson(3, 20_000).astype(float)
    shape = EmpiricalDistribution.of(values)
    assert shape.counts.tolist() == np.bincount(values.astype(int)).tolist()
    assert shape.quantiles[[0, -1]].tolist() == [0, values.max()]
    assert shape.skewness == pytest.approx(stats.skew(values))
