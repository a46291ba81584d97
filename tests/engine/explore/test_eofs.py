"""Empirical orthogonal functions, with and without gaps."""

import numpy as np
import pytest

import engine
from tests.engine.explore.samples import from_array


@pytest.mark.parametrize("shape", [(40, 9), (260, 230)])
def test_eofs_are_the_eigenvectors_of_the_covariance(shape):
    values = np.random.default_rng(0).normal(size=shape).cumsum(axis=1)
    result = engine.eofs(from_array(values), 3)
    variances, vectors = np.linalg.eigh(np.cov(values.T, bias=True))
    np.testing.assert_allclose(result["share"], variances[:-4:-1] / variances.sum())
    expected = np.abs(vectors * np.sqrt(variances))[:, :-4:-1].T
    np.testing.assert_allclose(np.abs(result["pattern"]), expected, atol=1e-8)


def test_eofs_are_recovered_through_gaps():
    random, place = np.random.default_rng(2), np.arange(40) * 2 * np.pi / 40
    patterns = np.array([3 + np.sin(place), 2 * np.cos(place)])
    values = random.normal(size=(1000, 2)) @ patterns + random.normal(0, 0.5, (1000, 40))
    values[random.random(values.shape) < 0.3] = np.nan
    values[:500, :10] = np.nan
    result = engine.eofs(from_array(values), 2)
    assert result.attrs["converged"]
    np.testing.assert_allclose(np.abs(result["pattern"]), np.abs(patterns), atol=0.3)
    np.testing.assert_allclose(result["share"], np.array([9.5, 2]) / 11.75, atol=0.03)
