from dataclasses import fields, replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import quad

from engine.data.transforms import Transform
from engine.models import distributions
from engine.models.distributions.families import POISSON_SIZE


class Power:
    """max(1 + power · Gaussian, 0) ** (1 / power) - shift, in the manner of scipy.stats."""

    def __init__(self, mean, variance, power, shift):
        self.base = stats.norm(1 + power * mean, power * variance**0.5)
        self.power, self.shift = power, shift

    def cdf(self, x):
        return self.base.cdf(np.abs(x + self.shift) ** self.power) * (x >= -self.shift)

    def ppf(self, p):
        return np.maximum(self.base.ppf(p), 0) ** (1 / self.power) - self.shift

    def logpdf(self, x):
        y = x + self.shift
        if y <= 0:
            return self.base.logcdf(0) if y == 0 else -np.inf
        return self.base.logpdf(y**self.power) + np.log(self.power * y ** (self.power - 1))

    def stats(self):
        ends = {"lb": max(self.base.ppf(1e-15), 0), "ub": self.base.isf(1e-15)}
        first, second = (
            self.base.expect(lambda r, k=k: r ** (k / self.power), **ends) for k in (1, 2)
        )
        return first - self.shift, second - first**2


class ZeroOrGamma:
    """0, or with some chance a gamma variable, in the manner of scipy.stats."""

    def __init__(self, chance, mean, shape):
        self.chance, self.base = chance, stats.gamma(shape, scale=mean / shape)

    def cdf(self, x):
        return (1 - self.chance + self.chance * self.base.cdf(x)) * (x >= 0)

    def ppf(self, p):
        return self.base.ppf(np.maximum(p - 1 + self.chance, 0) / self.chance)

    def logpdf(self, x):
        return np.log(1 - self.chance) if x == 0 else np.log(self.chance) + self.base.logpdf(x)

    def stats(self):
        first, second = (self.chance * self.base.moment(k) for k in (1, 2))
        return first, second - first**2


def case(kind, reference, *arrays, **scalars):
    distribution = kind(*(np.full(3, float(entry)) for entry in arrays), **scalars)
    return pytest.param(distribution, reference, id=f"{kind.__name__}{arrays}{[*scalars.values()]}")


def power(mean, variance, exponent, shift=0.0):
    reference = Power(mean, variance, exponent, shift)
    return case(distributions.PowerNormal, reference, mean, variance, power=exponent, shift=shift)


CONTINUOUS = [
    case(distributions.Normal, stats.norm(2, 3), 2, 9),
    *(case(distributions.Student, stats.t(n, 2, 3), 2, 9, n) for n in (2, 7.5, 1e4)),
    case(distributions.LogNormal, stats.lognorm(0.7, -2, np.e), 1, 0.49, shift=2.0),
    *(case(distributions.Gamma, stats.gamma(a, scale=5 / a), 5, a) for a in (0.6, 3, 400)),
    *(case(distributions.Hurdle, ZeroOrGamma(*a), *a) for a in ((0.3, 5, 1), (0.9, 2, 4))),
    power(6, 2, 0.5),
    power(-1, 4, 0.5, 1.0),
    power(2, 1, 0.2),
    power(0.5, 2, 1.5),
]
DISCRETE = [
    *(case(distributions.Counts, stats.poisson(m), m, POISSON_SIZE) for m in (0.01, 4, 20_000)),
    *(
        case(distributions.Counts, stats.nbinom(s, s / (s + m)), m, s)
        for m, s in ((3, 2.5), (40, 0.2), (5, 1e4))
    ),
    *(
        case(distributions.Binomial, stats.binom(n, p), n, p)
        for n, p in ((1, 0.5), (2, 0.5), (12, 0.9), (900, 0.3))
    ),
]
ALL = CONTINUOUS + DISCRETE
SHARES = np.array([0.021, 0.47, 0.993])
FUNCTIONS = ("cdf", "below", "crps", "log_density")


def read(distribution, values):
    results = {name: getattr(distribution, name)(values) for name in FUNCTIONS}
    return results | {
        "mean": distribution.mean,
        "variance": distribution.variance,
        "quantile": distribution.quantile(0.3),
    }


def test_every_class_is_covered():
    covered = {type(entry.values[0]).__name__ for entry in ALL}
    covered |= {"MeanOnly", "Tabulated", "TabulatedCounts"}  # by tests of their own, below
    covered |= {"bounded", "censored", "uncensored"}  # in test_censored.py
    covered |= {"MixedCounts", "MixedBinomial"}  # in glmm/test_mixed_distributions.py
    assert set(distributions.__all__) - covered == {"Distribution", "back_transformed"}


@pytest.mark.parametrize(("distribution", "reference"), ALL)
def test_moments_quantiles_and_densities(distribution, reference):
    # Student's variance is by definition the square of its scale.
    mean, variance = (
        (2, 9) if isinstance(distribution, distributions.Student) else reference.stats()
    )
    assert_allclose([distribution.mean[0], distribution.variance[0]], [mean, variance], rtol=1e-5)
    values = reference.ppf(SHARES)
    assert_allclose(distribution.quantile(SHARES), values, rtol=1e-8)
    assert_allclose(distribution.quantile(0.47), values[1], rtol=1e-8)
    density = reference.logpmf if distribution.is_discrete else reference.logpdf
    for at in (values, values + 0.4, np.array([-9.0, -3, 1_000])):
        assert_allclose(distribution.cdf(at), reference.cdf(at), atol=1e-10)
        assert_allclose(distribution.below(at), reference.cdf(at - 1e-10), atol=1e-7)
        assert_allclose(distribution.log_density(at), [density(x) for x in at], rtol=1e-8)


@pytest.mark.parametrize(("distribution", "reference"), CONTINUOUS)
def test_crps_is_the_integral(distribution, reference):
    values = np.array([-4, *reference.ppf(SHARES[1:])])
    nodes, weights = np.polynomial.legendre.leggauss(40)
    tail = 10.0 ** -np.arange(1, 12.1, 0.5)
    for value, score in zip(values, distribution.crps(values), strict=True):
        cuts, total = (
            np.unique([value, *reference.ppf(np.array([*tail, 0.3, 0.5, 0.7, *1 - tail]))]),
            0,
        )
        for low, high in pairwise(cuts):
            t = low + (high - low) * (nodes + 1) / 2
            total += (high - low) / 2 * weights @ (reference.cdf(t) - (t >= value)) ** 2
        assert score == pytest.approx(total, rel=1e-5)


@pytest.mark.parametrize(("distribution", "reference"), DISCRETE)
def test_crps_is_the_sum(distribution, reference):
    halves = np.arange(-3, reference.isf(1e-12) + 9, 0.5)
    cdf = reference.cdf(halves)
    for values in (reference.ppf(SHARES), np.array([-2, 0, reference.ppf(0.9) + 3.5])):
        sums = np.sum((cdf - (halves >= values[:, None])) ** 2, axis=1) / 2
        assert_allclose(distribution.crps(values), sums, rtol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("distribution", "reference"), ALL)
def test_nan_stays_in_its_place_and_take_selects(distribution, reference):
    values, gap = reference.ppf(SHARES), np.array([0, np.nan, 0])
    whole = read(distribution, values)
    arrays = {
        f.name: getattr(distribution, f.name) + gap
        for f in fields(distribution)
        if np.ndim(getattr(distribution, f.name))
    }
    first = next(iter(arrays))
    for holed in (replace(distribution, **arrays), replace(distribution, **{first: arrays[first]})):
        for name, result in read(holed, values).items():
            assert_allclose(result, whole[name] + gap, err_msg=name)
        for index in (np.array([2, 0]), ~np.isnan(gap), slice(1), slice(0)):
            for name, result in read(holed.take(index), values[index]).items():
                assert_allclose(result, whole[name][index], err_msg=name)
    for name in FUNCTIONS:
        assert_allclose(getattr(distribution, name)(values + gap), whole[name] + gap, err_msg=name)


FOUR, NONE = np.full(3, 4.0), np.zeros(3)


@pytest.mark.parametrize(
    "distribution",
    [
        distributions.Normal(FOUR, NONE),
        distributions.Student(FOUR, NONE, FOUR),
        distributions.LogNormal(NONE, NONE, -3.0),
        distributions.PowerNormal(FOUR / 2, NONE, 0.5),
        distributions.Binomial(FOUR, NONE + 1),
    ],
    ids=lambda distribution: type(distribution).__name__,
)
def test_a_certain_value(distribution):
    values = np.array([3.5, 4, 6])
    results = read(distribution, values)
    assert_allclose(results["crps"], [0.5, 0, 2], atol=1e-9)
    assert_array_equal([results["cdf"], results["below"]], [[0, 1, 1], [0, 0, 1]])
    assert_allclose([results["mean"], results["quantile"], results["variance"]], [FOUR, FOUR, NONE])


def test_a_table_reproduces_a_normal_distribution():
    exact, values = distributions.Normal(FOUR, NONE + 9), np.array([-1.0, 4.5, 9])
    expected = read(exact, values)
    for name, result in read(distributions.Tabulated.of(exact), values).items():
        # The table's CRPS comes from quadrature. All else is exact.
        assert_allclose(result, expected[name], rtol=1e-3 if name == "crps" else 1e-9, err_msg=name)


def test_a_table_of_counts_is_right_to_half_a_step():
    exact, values = distributions.Counts(FOUR, NONE + 2.5), np.array([0.0, 3, 9])
    table = distributions.Tabulated.of(exact)
    assert isinstance(table, distributions.TabulatedCounts)
    assert_array_equal(table.quantile(0.5), exact.quantile(0.5))
    assert_allclose(table.cdf(values), exact.cdf(values), atol=0.0125)


def test_mean_only_states_nothing_else():
    results = read(distributions.MeanOnly(np.arange(4.0)).take(slice(1, None)), FOUR)
    assert_array_equal(results.pop("mean"), [1, 2, 3])
    assert_array_equal([*results.values()], np.full((6, 3), np.nan))


@pytest.mark.parametrize(
    ("kind", "exponent"),
    [("none", None), ("log", None), ("sqrt", None), ("box-cox", 0), ("box-cox", 0.3)],
)
def test_back_transformed_values_are_gaussian_once_transformed(kind, exponent):
    transform = Transform(kind=kind, power=exponent, shift=1.0 * (kind != "none"))
    distribution = distributions.back_transformed(FOUR, NONE + 0.25, transform)
    assert_allclose(transform.apply(distribution.quantile(SHARES)), stats.norm(4, 0.5).ppf(SHARES))
    assert distribution.mean[0] == pytest.approx(
        quad(lambda p: distribution.quantile(p)[0], 0, 1, epsrel=1e-7)[0], 1e-6
    )


@given(st.floats(-5, 5), st.floats(0.1, 3))
def test_the_normal_crps_equals_its_integral(value, sd):
    below = quad(lambda t: stats.norm.cdf(t, 1, sd) ** 2, -40, value)[0]
    above = quad(lambda t: stats.norm.sf(t, 1, sd) ** 2, value, 40)[0]
    found = distributions.Normal(np.array([1.0]), np.array([sd**2])).crps(np.array([value]))
    assert found.item() == pytest.approx(below + above, rel=1e-6)
