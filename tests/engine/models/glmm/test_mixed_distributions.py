"""Counts with a normal linear predictor, against sums over a fine grid."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

from engine.models.distributions import Counts, MixedBinomial, MixedCounts
from engine.models.distributions.families import POISSON_SIZE

# The class, the mean and standard deviation of η, the size or trials, and the largest count summed.
CASES = [
    (MixedCounts, 1.0, 0.4, 4.0, 300),
    (MixedCounts, -3.0, 1.5, POISSON_SIZE, 1_500),
    (MixedCounts, 0.0, 0.7, 0.5, 1_500),
    (MixedCounts, 5.5, 0.25, POISSON_SIZE, 1_500),
    (MixedCounts, 4.0, 0.5, 30.0, 1_500),
    (MixedBinomial, 0.5, 3.0, 1.0, 1),
    (MixedBinomial, -1.0, 0.3, 12.0, 12),
    (MixedBinomial, 1.0, 2.5, 300.0, 300),
]


def repeated(kind, location, sd, third, count):
    return kind(*(np.full(count, entry) for entry in (location, sd**2, third)))


def probabilities(kind, location, sd, third, counts):
    z = np.linspace(-9, 9, 601)[:, None]
    linear = location + sd * z
    if kind is MixedBinomial:
        given_linear = stats.binom.pmf(counts, third, expit(linear))
    elif third == POISSON_SIZE:
        given_linear = stats.poisson.pmf(counts, np.exp(linear))
    else:
        given_linear = stats.nbinom.pmf(counts, third, third / (third + np.exp(linear)))
    return np.average(given_linear, axis=0, weights=stats.norm.pdf(z[:, 0]))


@pytest.mark.parametrize("case", CASES)
def test_everything_follows_from_the_probabilities(case):
    *arguments, largest = case
    counts = np.arange(largest + 1.0)
    mass, each = probabilities(*arguments, counts), repeated(*arguments, len(counts))
    cdf, mean, is_likely = mass.cumsum(), mass @ counts, mass > 1e-9
    np.testing.assert_allclose(each.cdf(counts), cdf, atol=2e-5)
    logs = each.log_density(counts)[is_likely]
    np.testing.assert_allclose(logs, np.log(mass[is_likely]), atol=1e-4)
    assert each.mean[0] == pytest.approx(mean, rel=1e-4)
    assert each.variance[0] == pytest.approx(mass @ (counts - mean) ** 2, rel=2e-3)
    levels = np.array([0.001, 0.025, 0.5, 0.975, 0.999])
    five = repeated(*arguments, 5)
    np.testing.assert_array_equal(five.quantile(levels), np.searchsorted(cdf, levels))
    values = np.array([-1.5, 0, np.round(mean), mean + 0.3, largest + 2])
    expected = np.abs(values[:, None] - counts) @ mass - cdf @ (1 - cdf)
    np.testing.assert_allclose(five.crps(values), expected, rtol=5e-4, atol=1e-5)


def test_without_uncertainty_it_is_the_family_itself():
    rate, size, values = np.array([0.2, 7, 4e5]), np.array([2, POISSON_SIZE, 9]), [0.0, 9, 3e5]
    plain, mixed = Counts(rate, size), MixedCounts(np.log(rate), np.zeros(3), size)
    for method in ("cdf", "log_density", "crps"):
        found, expected = (getattr(d, method)(np.array(values)) for d in (mixed, plain))
        np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize("kind", [MixedCounts, MixedBinomial])
def test_a_missing_prediction_stays_missing(kind):
    distribution, values = kind(np.array([np.nan, 0]), np.ones(2), np.full(2, 5.0)), np.ones(2)
    results = [getattr(distribution, name)(values) for name in ("cdf", "crps", "log_density")]
    for found in (*results, distribution.quantile(0.3), distribution.mean, distribution.variance):
        assert np.isnan(found).tolist() == [True, False]
    assert distribution.log_density(np.array([1, 0.5]))[1] == -np.inf


@given(
    st.sampled_from([MixedCounts, MixedBinomial]),
    st.floats(-12, 14),
    st.floats(0, 3),
    st.sampled_from([1.0, 7.0, 1e4, POISSON_SIZE]),
    st.floats(0.001, 0.999),
)
def test_a_quantile_is_the_least_count_that_reaches_its_level(kind, location, sd, third, level):
    distribution = repeated(kind, location, sd, third, 1)
    quantile = distribution.quantile(level)
    assert distribution.below(quantile) < level <= distribution.cdf(quantile)
