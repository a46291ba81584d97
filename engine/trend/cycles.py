"""Cycles and a linear trend in time, found from the data.

The values are reduced to one series for the network, free of the sites' levels. Each candidate is
then tested by a likelihood ratio against red noise, on averages over blocks of time that suit its
own scale.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.fft import next_fast_len, rfft
from scipy.optimize import minimize_scalar
from scipy.special import chdtri

from engine.data.dataset import step_of, values_of
from engine.data.points import ReferenceFrame
from engine.data.time.steps import SECONDS, Step
from engine.numerics.arrays import Floats, Integers
from engine.trend.red_noise import RedNoiseRegression
from engine.trend.terms import Harmonics, Linear, Term

_MIN_TIMES, _MAX_SITES, _MAX_HARMONICS = 12, 100, 6
_BLOCKS_PER_CYCLE, _TREND_BLOCKS = 24, 48
_SIGNIFICANCE = 0.001
# About one random walk in fifty exceeds this likelihood ratio for a trend.
_TREND_THRESHOLD = 14.0
# How often the record must hold a cycle of the calendar, and one of unknown period.
_MIN_CALENDAR_CYCLES, _MIN_UNKNOWN_CYCLES = 1.9, 3.0
_MAX_UNKNOWN_PERIODS, _MAX_PERIODOGRAM_STEPS = 3, 200_000
# The least singular value of the waves, relative to that of evenly spread times.
_MIN_SINGULAR_VALUE = 0.02


def find_time_terms(data: xr.Dataset) -> tuple[Term, ...]:
    """The cycles and the linear trend in time that the data clearly show.

    Dates are tested for a daily, a weekly and a yearly cycle, if the record holds two of them.
    For times that are plain numbers, the periods come from the periodogram. The tests allow for
    autocorrelation, up to a random walk, and for sites that differ in level.

    Parameters
    ----------
    data : xarray.Dataset
        A data set from `load` or `make_dataset`. Its times may be irregular.

    Returns
    -------
    tuple of Term
        `Harmonics` for each cycle, and then `Linear(of="time")` if there is a trend.
    """
    if (series := _network_series(data)) is None:
        return ()
    step, terms = step_of(data), list[Term]()
    found = np.ones((len(series.steps), 1))

    def add(period: float, stated: float | None, significance: float) -> bool:
        nonlocal found
        count = _harmonic_count(series, found, period, significance)
        if count:
            terms.append(Harmonics(period=stated, count=count))
            found = np.column_stack([found, _waves(series.steps, period, count)])
        return count > 0

    for period, stated in _calendar_periods(step):
        if period >= 2 and series.span >= _MIN_CALENDAR_CYCLES * period:
            add(period, stated, _SIGNIFICANCE)
    for _ in range(_MAX_UNKNOWN_PERIODS if step.unit == "step" else 0):
        # The period was the best of about span / 2 independent ones.
        periods = _periodogram_peaks(series.without(found))
        if not any(add(period, period, 2 * _SIGNIFICANCE / series.span) for period in periods):
            break
    if _has_trend(series.without(found)):
        terms.append(Linear(of="time"))
    return tuple(terms)


@dataclass(frozen=True)
class _NetworkSeries:
    """The network's level at increasing times, and the number of values behind each."""

    steps: Floats
    values: Floats
    counts: Floats

    @property
    def span(self) -> float:
        return float(np.ptp(self.steps)) + 1

    @property
    def line(self) -> Floats:
        return np.asarray((self.steps - self.steps.mean()) / self.span)

    def without(self, columns: Floats) -> "_NetworkSeries":
        """The series less the effect of some columns, which is estimated beside a line."""
        effects = np.linalg.lstsq(np.column_stack([columns, self.line]), self.values)[0]
        rest = self.values - columns @ effects[:-1]
        return replace(self, values=rest if rest.std() > 1e-9 * self.values.std() else 0 * rest)

    def blocks(self, width: float) -> Integers:
        """The index of the first time in each block of `width` steps that has one."""
        number = np.floor((self.steps - self.steps[0]) / width + 1e-6)
        return np.unique(number, return_index=True)[1]

    def regression(self, starts: Integers, columns: Floats) -> RedNoiseRegression:
        """The regression of block averages on an intercept, a line and the `columns`."""
        table = np.column_stack(
            [self.steps, self.values, np.ones(len(columns)), self.line, columns]
        )
        counts = np.add.reduceat(self.counts, starts)
        means = np.add.reduceat(table * self.counts[:, None], starts) / counts[:, None]
        return RedNoiseRegression.of(means[:, 0], means[:, 1], counts, means[:, 2:])


def _network_series(data: xr.Dataset) -> _NetworkSeries | None:
    """The time effects b of the fit value = a(site) + b(time), or None if there are too few.

    A slight ridge on b gives to the sites whatever the data cannot tell apart, such as the
    difference between two sites that never overlap. The most extreme values are clipped.
    """
    steps = ReferenceFrame.of(data).steps(data)
    values = values_of(data)[np.argsort(steps)]
    values = values[:, ~np.isnan(values).all(axis=0)]
    values = values[:, :: max(1, -(-values.shape[1] // _MAX_SITES))]
    has_value = ~np.isnan(values).all(axis=1)
    if has_value.sum() < _MIN_TIMES:
        return None
    values, observed = values[has_value], ~np.isnan(values[has_value])
    values = values - np.nanmean(values, axis=0)
    values = np.where(observed, values.clip(*np.quantile(values[observed], [0.002, 0.998])), 0)
    counts = observed.sum(axis=1)
    shares = observed / (counts[:, None] + 0.01)
    levels = np.linalg.solve(
        np.diag(observed.sum(axis=0)) - shares.T @ observed,
        values.sum(axis=0) - shares.T @ values.sum(axis=1),
    )
    effects = (values.sum(axis=1) - observed @ levels) / counts
    if effects.std() <= 1e-9 * np.nanmax(np.abs(values_of(data))):
        return None
    return _NetworkSeries(np.sort(steps)[has_value], effects, counts.astype(float))


def _calendar_periods(step: Step) -> list[tuple[float, float | None]]:
    """The day, the week and the year in steps, each with the `period` of its `Harmonics`."""
    days = (1, 7) if step.unit in SECONDS else ()
    periods = [count * SECONDS["day"] / step.length for count in days]
    return [*((period, period) for period in periods), (step.per_year, None)]


def _waves(steps: Floats, period: float, count: int) -> Floats:
    """The columns of `Harmonics`: a cosine and a sine for each harmonic."""
    angles = 2 * np.pi * steps[:, None] * np.arange(1, count + 1) / period
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(steps), -1)
    return waves if 2 * count < period else waves[:, :-1]


def _harmonic_count(
    series: _NetworkSeries, found: Floats, period: float, significance: float
) -> int:
    """The number of harmonics of a cycle, beside the columns `found`; 0 if it is not significant.

    If nearby frequencies have more power than red noise explains, the likelihood ratios are
    divided by that excess. The number then minimises the BIC.
    """
    series = series.without(found)
    starts = series.blocks(period / _BLOCKS_PER_CYCLE)
    most = min(_MAX_HARMONICS, int(period // 2), (len(starts) - 4) // 4)
    while most > 0 and not _are_distinct(found, _waves(series.steps, period, most)):
        most -= 1
    if most < 1 or len(starts) < _MIN_TIMES:
        return 0
    waves, cycles = _waves(series.steps, period, most), series.span / period
    nearby = [
        _waves(series.steps, series.span / (cycles + offset), 1)
        for offset in np.arange(-5, 6) * max(1, cycles // 20)
        if 0 < abs(offset) < 0.6 * cycles and cycles + offset < series.span / 2
    ]
    regression = series.regression(starts, np.column_stack([waves, *nearby]))
    own = list(range(2, 2 + waves.shape[1]))
    sizes = np.minimum(2 * np.arange(1, most + 1), len(own))
    ratios = np.array([regression.likelihood_ratio([0, 1], own[:size]) for size in sizes])
    # A cycle of one wave is the likeliest, so it has half of the chance of a false alarm.
    thresholds = chdtri(sizes, significance / 2 ** np.arange(1, most + 1))
    if not np.any(ratios > thresholds):
        return 0
    best = own[: sizes[np.argmax(ratios - thresholds)]]
    background = [
        regression.likelihood_ratio([0, 1, *best], [first, first + 1]) / 2
        for first in range(own[-1] + 1, own[-1] + 1 + 2 * len(nearby), 2)
    ]
    ratios /= max(1.0, float(np.mean(background))) if background else 1.0
    if not np.any(ratios > thresholds):
        return 0
    return int(np.argmax(ratios - sizes * np.log(len(starts)))) + 1


def _are_distinct(found: Floats, waves: Floats) -> bool:
    """Whether the times cover enough of a cycle to tell its waves apart, and from other columns."""
    columns = np.column_stack([found, waves])
    least = np.linalg.eigvalsh(2 * columns.T @ columns / len(columns))[0]
    return bool(least > _MIN_SINGULAR_VALUE**2)


def _periodogram_peaks(series: _NetworkSeries) -> list[float]:
    """The periods of the highest peak of the periodogram, and of that of the series' changes.

    Red noise can hide a short cycle from the first, and white noise a long one from the second.
    """
    if series.span > _MAX_PERIODOGRAM_STEPS:
        return []
    values = series.values - np.polyval(np.polyfit(series.line, series.values, 1), series.line)
    size = next_fast_len(int(8 * series.span))
    on_grid = np.bincount(np.round(series.steps - series.steps[0]).astype(int), values)
    frequencies = np.arange(size // 2 + 1) / size
    power = np.abs(rfft(on_grid, size)) ** 2 * (frequencies * series.span >= _MIN_UNKNOWN_CYCLES)
    peaks = dict.fromkeys(np.argmax(power * np.sin(np.pi * frequencies) ** p) for p in (0, 1, 2))
    return [_refined_period(series, frequencies[peak]) for peak in peaks if peak]


def _refined_period(series: _NetworkSeries, frequency: float) -> float:
    """The period near 1 / `frequency` that fits best. It is whole if the record cannot tell."""

    def squares(shift: float) -> float:
        period = 1 / (frequency + shift / series.span)
        waves = _waves(series.steps, period, int(np.clip(period // 4, 1, 3)))
        columns = np.column_stack([np.ones(len(waves)), series.line, waves])
        fitted = columns @ np.linalg.lstsq(columns, series.values)[0]
        return float(np.sum((series.values - fitted) ** 2))

    best = minimize_scalar(squares, bounds=(-0.25, 0.25), options={"xatol": 1e-3})
    period = max(2.0, 1 / (frequency + float(best.x) / series.span))
    shift = (1 / round(period) - frequency) * series.span
    is_whole = abs(shift - best.x) < 0.03 or squares(shift) < best.fun * (1 + 9 / len(series.steps))
    return float(round(period)) if is_whole else period


def _has_trend(series: _NetworkSeries) -> bool:
    """Whether a line explains the series clearly better than red noise or a random walk does."""
    starts = series.blocks(series.span / _TREND_BLOCKS)
    if len(starts) < _MIN_TIMES:
        return False
    regression = series.regression(starts, np.empty((len(series.steps), 0)))
    return regression.likelihood_ratio([0], [1]) > _TREND_THRESHOLD
