"""Outliers, and among them the wild values: isolated, and large enough to ruin a variance.

Both are judged by their distance from the median of all values. An outlier is worth a look. A wild
value is beyond what even a heavy tail would give, so it may be left out without one.
"""

import numpy as np
import xarray as xr
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from engine.data.angles import LOWEST_DEGREE
from engine.data.dataset import is_timeless, step_of, values_of
from engine.data.site_names import site_names
from engine.data.space.geometry import Sites
from engine.data.time.steps import format_times
from engine.data.units import amount
from engine.errors import joined
from engine.numerics.arrays import Flags, Floats, Integers

# An outlier lies this many times as far from the median as 99% of the values do. Or it lies beyond
# a jump by this factor in the sorted distances, which finds even a frequent missing-value code.
_OUTLIER_FACTOR, _OUTLIER_JUMP = 8, 5
# A small sample has wider gaps by chance, so it needs a larger jump. A tiny one is not judged.
_SMALL_SAMPLE, _SMALL_SAMPLE_JUMP, _MIN_SAMPLE = 20, 20, 6
# A value is taken as real if its neighbours lie at least this share as far from the median.
_CONFIRMING_SHARE = 0.25
_N_NEIGHBOURS, _RUNNING_WINDOW, _MAX_NAMED = 8, 7, 3
# Enough to tell 100.2 from a bound of 100.
_DIGITS = 4
_REMEDY = (
    "A wild value distorts predictions and inflates their standard errors. To leave out all such "
    "values, set the option wild values to drop (--wild-values drop)."
)


def outliers(data: xr.Dataset) -> Flags:
    """Over (time, site), the values that lie far from all others and from the nearby sites."""
    return _unconfirmed_extremes(data, allow_heavy_tail=False)


def wild_values(data: xr.Dataset) -> Flags:
    """Over (time, site), the outliers that neither a heavy tail nor their own site explains.

    A site explains a value if its running median of seven values ever comes near it. So up to
    three wild values in a row are found, but a site that is high for longer has none.
    """
    is_wild = _unconfirmed_extremes(data, allow_heavy_tail=True)
    if not is_wild.any():
        return is_wild
    values = values_of(data)
    distances = np.abs(values - np.nanmedian(values))
    for site in np.flatnonzero(is_wild.any(axis=0)):
        own = distances[:, site]
        is_wild[:, site] &= own > _OUTLIER_JUMP * _highest_running_median(own[np.isfinite(own)])
    return is_wild


def wild_values_note(data: xr.Dataset, flags: Flags) -> str:
    """A sentence that names the farthest of the flagged values, each with its site and time.

    It is empty if none is flagged. It gives no remedy, as that depends on the caller.
    """
    if not (count := int(flags.sum())):
        return ""
    typical = amount(float(np.nanmedian(values_of(data))), data["value"].attrs["units"])
    subject = "One value lies" if count == 1 else f"{count:,} values lie"
    return (
        f"{subject} far from all others and from the sites nearby, where {typical} is typical: "
        f"{named_values(data, flags)}."
    )


def with_wild_values_warning(data: xr.Dataset) -> xr.Dataset:
    """The data with a warning on the wild values that they now hold, in place of an earlier one."""
    warnings = [text for text in data.attrs["warnings"] if not text.endswith(_REMEDY)]
    if note := wild_values_note(data, wild_values(data)):
        warnings.append(f"{note} {_REMEDY}")
    return data.assign_attrs(warnings=warnings)


def named_values(data: xr.Dataset, flags: Flags, centre: float | None = None) -> str:
    """The farthest few of the flagged values, as in "2,500 ppb at A on 2021-03-12 and 4 more"."""
    values, unit = values_of(data), data["value"].attrs["units"]
    rows, columns = farthest_first(data, flags, centre)
    names, times = site_names(data).to_numpy(), format_times(data["time"].values, step_of(data))
    places = [
        f"{amount(values[row, column], unit, _DIGITS)} at {names[column]}"
        + ("" if is_timeless(data) else f" on {str(times[row]).replace('T', ' ')}")
        for row, column in zip(rows[:_MAX_NAMED], columns[:_MAX_NAMED], strict=True)
    ]
    more = [f"{len(rows) - len(places):,} more"] if len(rows) > len(places) else []
    return joined([*places, *more])


def farthest_first(
    data: xr.Dataset, flags: Flags, centre: float | None = None
) -> tuple[Integers, Integers]:
    """The rows and columns of the flagged values, by falling distance from `centre`.

    That is the median of all values, unless it is given.
    """
    values, (rows, columns) = values_of(data), np.nonzero(flags)
    centre = float(np.nanmedian(values)) if centre is None else centre
    order = np.argsort(-np.abs(values[rows, columns] - centre), kind="stable")
    return rows[order], columns[order]


def neighbours_median(data: xr.Dataset, sites: Integers | slice = slice(None)) -> Floats:
    """Over (time, `sites`), the median of the nearest other sites, or else of all values."""
    values, positions = values_of(data), Sites.of(data).positions
    chosen = np.arange(len(positions))[sites]
    ranks = np.arange(1, min(_N_NEIGHBOURS + 1, len(positions)) + 1)
    nearest = np.asarray(KDTree(positions).query(positions[chosen], ranks)[1])
    medians = np.empty((len(values), len(chosen)))
    for column, (site, neighbours) in enumerate(zip(chosen, nearest, strict=True)):
        others = np.sort(values[:, neighbours[neighbours != site]], axis=1)  # gaps come last
        count, rows = np.isfinite(others).sum(axis=1), np.arange(len(values))
        medians[:, column] = (others[rows, (count - 1) // 2] + others[rows, count // 2]) / 2
    return np.where(np.isnan(medians), np.nanmedian(values), medians)


def _unconfirmed_extremes(data: xr.Dataset, allow_heavy_tail: bool) -> Flags:
    """The values beyond the threshold whose neighbours in space are not. Directions have none."""
    values = values_of(data)
    observed = np.isfinite(values)
    if LOWEST_DEGREE in data["value"].attrs or observed.any(axis=0).sum() < 2:
        return np.zeros(values.shape, bool)
    median = np.median(values[observed])
    distance = np.abs(values - median)
    flags: Flags = distance > _threshold(distance[observed], allow_heavy_tail)
    if len(sites := np.flatnonzero(flags.any(axis=0))):
        nearby = np.abs(neighbours_median(data, sites) - median)
        flags[:, sites] &= nearby < _CONFIRMING_SHARE * distance[:, sites]
    return flags


def _threshold(distances: Floats, allow_heavy_tail: bool) -> float:
    """How far from the median a value may lie. Where most values are equal, the others decide.

    A Pareto tail through the quantiles q90 and q99 grows by q99 / q90 each time that the chance
    falls tenfold. In one of a hundred samples of n values it reaches q99 (q99 / q90)^(log10 n).
    """
    ordered = np.sort(distances[distances > 0])
    if len(ordered) < _MIN_SAMPLE:
        return np.inf
    top = ordered[min(int(0.9 * len(ordered)) - 1, len(ordered) - 3) :]
    jump = _OUTLIER_JUMP if len(ordered) >= _SMALL_SAMPLE else _SMALL_SAMPLE_JUMP
    q90, q99 = np.quantile(ordered, [0.9, 0.99])
    tail = (q99 / q90) ** np.log10(len(ordered)) if allow_heavy_tail else 0
    return float(min([max(_OUTLIER_FACTOR, tail) * q99, *top[:-1][top[1:] > jump * top[:-1]]]))


def _highest_running_median(series: Floats) -> float:
    """The highest level that a series keeps up. A lone value keeps up none."""
    if len(series) < 2:
        return 0.0
    return float(median_filter(series, _RUNNING_WINDOW, mode="constant", cval=series.min()).max())
