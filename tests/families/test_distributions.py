from dataclasses import fields, replace
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import quad

from engine.data.transforms import Transform
from engine.models import distributions as own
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


def case(kind, twin, *arrays, **scalars):
    made = kind(*(np.full(3, float(entry)) for entry in arrays), **scalars)
    return pytest.param(made, twin, id=f"{kind.__name__}{arrays}{[*scalars.values()]}")


def power(mean, variance, exponent, shift=0.0):
    twin = Power(mean, variance, exponent, shift)
    return case(own.PowerNormal, twin, mean, variance, power=exponent, shift=shift)


CONTINUOUS = [
    case(own.Normal, stats.norm(2, 3), 2, 9),
    *(case(own.Student, stats.t(n, 2, 3), 2, 9, n) for n in (2, 7.5, 1e4)),
    case(own.LogNormal, stats.lognorm(0.7, -2, np.e), 1, 0.49, shift=2.0),
    *(case(own.Gamma, stats.gamma(a, scale=5 / a), 5, a) for a in (0.6, 3, 400)),
    power(6, 2, 0.5),
    power(-1, 4, 0.5, 1.0),
    power(2, 1, 0.2),
    power(0.5, 2, 1.5),
]
DISCRETE = [
    *(case(own.Counts, stats.poisson(m), m, POISSON_SIZE) for m in (0.01, 4, 20_000)),
    *(
        case(own.Counts, stats.nbinom(s, s / (s + m)), m, s)
        for m, s in ((3, 2.5), (40, 0.2), (5, 1e4))
    ),
    *(
        case(own.Binomial, stats.binom(n, p), n, p)
        for n, p in ((1, 0.5), (2, 0.5), (12, 0.9), (900, 0.3))
    ),
]
ALL = CONTINUOUS + DISCRETE
SHARES = np.array([0.021, 0.47, 0.993])
FUNCTIONS = ("cdf", "below", "crps", "log_density")


def read(made, values):
    results = {name: getattr(made, name)(values) for name in FUNCTIONS}
    return results | {"mean": made.mean, "variance": made.variance, "quantile": made.quantile(0.3)}


def test_every_class_is_covered():
    covered = {type(entry.values[0]).__name__ for entry in ALL}
    assert set(own.__all__) - covered == {"Distribution", "MeanOnly", "back_transformed"}


@pytest.mark.parametrize(("made", "twin"), ALL)
def test_moments_quantiles_and_densities(made, twin):
    # Student's variance is by definition the square of its scale.
    mean, variance = (2, 9) if isinstance(made, own.Student) else twin.stats()
    assert_allclose([made.mean[0], made.variance[0]], [mean, variance], rtol=1e-5)
    values = twin.ppf(SHARES)
    assert_allclose(made.quantile(SHARES), values, rtol=1e-8)
    assert_allclose(made.quantile(0.47), values[1], rtol=1e-8)
    density = twin.logpmf if made.is_discrete else twin.logpdf
    for at in (values, values + 0.4, np.array([-9.0, -3, 1_000])):
        assert_allclose(made.cdf(at), twin.cdf(at), atol=1e-10)
        assert_allclose(made.below(at), twin.cdf(at - 1e-10), atol=1e-7)
        assert_allclose(made.log_density(at), [density(x) for x in at], rtol=1e-8)


@pytest.mark.parametrize(("made", "twin"), CONTINUOUS)
def test_crps_is_the_integral(made, twin):
    values = np.array([-4, *twin.ppf(SHARES[1:])])
    nodes, weights = np.polynomial.legendre.leggauss(40)
    tail = 10.0 ** -np.arange(1, 12.1, 0.5)
    for value, score in zip(values, made.crps(values), strict=True):
        cuts, total = np.unique([value, *twin.ppf(np.array([*tail, 0.3, 0.5, 0.7, *1 - tail]))]), 0
        for low, high in pairwise(cuts):
            t = low + (high - low) * (nodes + 1) / 2
            total += (high - low) / 2 * weights @ (twin.cdf(t) - (t >= value)) ** 2
        assert score == pytest.approx(total, rel=1e-5)


@pytest.mark.parametrize(("made", "twin"), DISCRETE)
def test_crps_is_the_sum(made, twin):
    halves = np.arange(-3, twin.isf(1e-12) + 9, 0.5)
    cdf = twin.cdf(halves)
    for values in (twin.ppf(SHARES), np.array([-2, 0, twin.ppf(0.9) + 3.5])):
        sums = np.sum((cdf - (halves >= values[:, None])) ** 2, axis=1) / 2
        assert_allclose(made.crps(values), sums, rtol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("made", "twin"), ALL)
def test_nan_stays_in_its_place_and_take_selects(made, twin):
    values, gap = twin.ppf(SHARES), np.array([0, np.nan, 0])
    whole = read(made, values)
    arrays = {
        f.name: getattr(made, f.name) + gap for f in fields(made) if np.ndim(getattr(made, f.name))
    }
    first = next(iter(arrays))
    for holed in (replace(made, **arrays), replace(made, **{first: arrays[first]})):
        for name, result in read(holed, values).items():
            assert_allclose(result, whole[name] + gap, err_msg=name)
        for index in (np.array([2, 0]), ~np.isnan(gap), slice(1), slice(0)):
            for name, result in read(holed.take(index), values[index]).items():
                assert_allclose(result, whole[name][index], err_msg=name)
    for name in FUNCTIONS:
        assert_allclose(getattr(made, name)(values + gap), whole[name] + gap, err_msg=name)


FOUR, NONE = np.full(3, 4.0), np.zeros(3)


@pytest.mark.parametrize(
    "made",
    [
        own.Normal(FOUR, NONE),
        own.Student(FOUR, NONE, FOUR),
        own.LogNormal(NONE, NONE, -3.0),
        own.PowerNormal(FOUR / 2, NONE, 0.5),
        own.Binomial(FOUR, NONE + 1),
    ],
    ids=lambda made: type(made).__name__,
)
def test_a_certain_value(made):
    values = np.array([3.5, 4, 6])
    results = read(made, values)
    assert_allclose(results["crps"], [0.5, 0, 2], atol=1e-9)
    assert_array_equal([results["cdf"], results["below"]], [[0, 1, 1], [0, 0, 1]])
    assert_allclose([results["mean"], results["quantile"], results["variance"]], [FOUR, FOUR, NONE])


def test_mean_only_states_nothing_else():
    results = read(own.MeanOnly(np.arange(4.0)).take(slice(1, None)), FOUR)
    assert_array_equal(results.pop("mean"), [1, 2, 3])
    assert_array_equal([*results.values()], np.full((6, 3), np.nan))


@pytest.mark.parametrize(
    ("kind", "exponent"),
    [("none", None), ("log", None), ("sqrt", None), ("box-cox", 0), ("box-cox", 0.3)],
)
def test_back_transformed_values_are_gaussian_once_transformed(kind, exponent):
    transform = Transform(kind=kind, power=exponent, shift=1.0 * (kind != "none"))
    made = own.back_transformed(FOUR, NONE + 0.25, transform)
    assert_allclose(transform.apply(made.quantile(SHARES)), stats.norm(4, 0.5).ppf(SHARES))
    assert made.mean[0] == pytest.approx(
        quad(lambda p: made.quantile(p)[0], 0, 1, epsrel=1e-7)[0], 1e-6
    )
