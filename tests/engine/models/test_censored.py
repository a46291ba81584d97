import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from engine.data.bounds import Bounds
from engine.models import distributions as d
from engine.models.distributions import bounded, censored, uncensored


def three(kind, *entries, **scalars):
    return kind(*(np.broadcast_to(np.array(entry, float), 3) for entry in entries), **scalars)


LATENT = [
    three(d.Normal, [-2, 3, 9], [4, 30, 1]),
    three(d.Student, [-2, 3, 9], [4, 30, 1], [5, 8, 500]),
    three(d.LogNormal, [0, 1, 2], 0.2, shift=1.0),
    three(d.PowerNormal, [-1, 1, 3], 2, power=0.5),
    three(d.Gamma, [1, 4, 9], [1, 2, 30]),
    three(d.Hurdle, [0.1, 0.5, 0.95], 5, 1.5),
    three(d.Counts, [0.5, 4, 9], 5),
]
BOUNDS = [Bounds(1, 8), Bounds(lower=2), Bounds(upper=6)]
every_latent = pytest.mark.parametrize("latent", LATENT, ids=lambda entry: type(entry).__name__)


@every_latent
@pytest.mark.parametrize("bounds", BOUNDS, ids=str)
def test_it_is_the_distribution_of_the_clipped_value(latent, bounds):
    result, width = censored(latent, bounds), 0.02
    t = np.arange(-120, 120, width) + width / 2
    for i, value in enumerate([1.0, 4.0, 10.0]):
        cdf = latent.take(np.full(len(t), i)).cdf(t)
        cdf = np.where(t < bounds.lower, 0, np.where(t > bounds.upper, 1, cdf))
        mean = width * np.sum((t > 0) - cdf)
        variance = width * np.sum(2 * t * ((t > 0) - cdf)) - mean**2
        assert_allclose(result.take(np.full(len(t), i)).cdf(t), cdf)
        assert result.mean[i] == pytest.approx(mean, abs=3e-4)
        crps = width * np.sum((cdf - (t > value)) ** 2)
        assert result.crps(np.full(3, value))[i] == pytest.approx(crps, abs=3e-4)
        if not isinstance(latent, d.Student):
            assert result.variance[i] == pytest.approx(variance, abs=2e-3)
    assert_array_equal(result.quantile(0.1), np.clip(latent.quantile(0.1), *bounds))
    assert result.is_discrete == latent.is_discrete


@every_latent
def test_each_bound_holds_the_probability_beyond_it(latent):
    result, (low, inside, high) = censored(latent, Bounds(1, 8)), np.outer([1, 3, 8], np.ones(3))
    assert_allclose(np.exp(result.log_density(low)), latent.cdf(low))
    assert_allclose(np.exp(result.log_density(high)), 1 - latent.below(high))
    assert_allclose(result.log_density(inside), latent.log_density(inside))
    assert_array_equal([result.below(low), result.cdf(high)], [[0] * 3, [1] * 3])
    assert np.isneginf([result.log_density(low - 1), result.log_density(high + 1)]).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [d.Normal, d.LogNormal, d.Gamma, d.Counts])
def test_a_missing_prediction_stays_missing(kind):
    result = censored(three(kind, [2, np.nan, 3], 2), Bounds(1, 4))
    for values in np.outer([0, 1, 2, 4, 5], np.ones(3)):
        read = [f(values) for f in (result.cdf, result.below, result.crps, result.log_density)]
        for array in (*read, result.mean, result.variance, result.quantile(0.4)):
            assert_array_equal(np.isnan(array), [False, True, False])


@pytest.mark.filterwarnings("error")
def test_a_certain_value_is_clipped():
    result = censored(three(d.Normal, [-5, 0, 500], [0, 0, 1e-6]), Bounds(0, 100))
    values = np.array([0.0, 0, 100])
    assert_array_equal([result.mean, result.variance], [values, [0, 0, 0]])
    assert_allclose([result.crps(values), result.log_density(values)], 0, atol=1e-9)


def test_what_lies_within_the_bounds_is_unchanged():
    assert censored(LATENT[0], Bounds()) is LATENT[0]
    for latent in LATENT[3:]:
        assert censored(latent, Bounds(lower=0)) is latent
    assert_array_equal(censored(three(d.MeanOnly, [-1, 2, 9]), Bounds(0, 8)).mean, [0, 2, 8])


def test_censoring_twice_takes_the_tighter_bounds():
    latent, bounds = uncensored(censored(censored(LATENT[0], Bounds(0, 9)), Bounds(-1, 5)))
    assert latent is LATENT[0]
    assert bounds == (0, 5)


@pytest.mark.parametrize("bounds", [Bounds(0, np.inf), Bounds(0, 8), Bounds(-np.inf, 8)])
def test_a_bounded_prediction_keeps_its_mean(bounds):
    mean, variance = np.array([-3, 0.2, 1, 4, 7.5, 12, np.nan]), np.array([1, 25, 4, 0, 9, 1, 1.0])
    for latent in (d.Normal(mean, variance), d.Student(mean, variance, np.full(7, 8.0))):
        found = bounded(latent, bounds)
        assert_allclose(found.mean, np.clip(mean, *bounds), atol=0.011)
        assert_allclose(found.mean[1:5], mean[1:5], atol=1e-6)
