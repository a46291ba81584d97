"""Dependence pair by pair: the variogram map, the cloud, and lagged cross-correlations."""

import numpy as np
import pandas as pd
import xarray as xr

from engine.covariance.empirical.pair_tables import PairTables
from engine.covariance.families.geometry import Compass
from engine.data.dataset import values_of
from engine.data.geometry import extent
from engine.data.points import Frame
from engine.errors import InputError
from engine.numerics.arrays import mean_along

_MIN_PAIRS = 10


def variogram_map(
    data: xr.Dataset, lag: int = 0, *, cutoff: float | None = None, cells: int = 5
) -> xr.Dataset:
    """``gamma`` and ``pairs`` by the later value's displacement, ``east`` and ``north`` in km.

    There are `cells` on each side of the central one, out to the cutoff. If a field drifts, the
    lowest values lie downstream of the centre.
    """
    if lag < 0 or cells < 1 or not (cutoff is None or cutoff > 0):
        raise InputError(
            "The lag must be 0 or more, and the cutoff and the number of cells above 0."
        )
    size, width = 2 * cells + 1, (cutoff or extent(data) / 3) / cells
    tables, positions = PairTables(data), Compass.of(data).sites(data).positions[:, :2]
    totals = np.zeros((2, size * size + 1))
    for block, (pairs, squares, _) in tables.by_block(lag - 0.5, lag + 0.5):
        cell = np.round((positions - positions[block, None]) / width).astype(int) + cells
        index = np.where(np.all((cell >= 0) & (cell < size), axis=2), cell @ [1, size], size * size)
        totals += [
            np.bincount(index.ravel(), table.ravel(), size * size + 1) for table in (pairs, squares)
        ]
    totals = totals[:, :-1] + (lag == 0) * totals[:, -2::-1]  # at one time a pair has no direction
    pairs, squares = totals.reshape(2, size, size)
    gamma = squares / np.where(pairs > 0.25, 2 * pairs, np.nan)
    pairs[cells, cells] /= 1 + (lag == 0)
    axis, dims = width * np.arange(-cells, cells + 1), ("north", "east")
    arrays = {"gamma": (dims, np.maximum(gamma, 0)), "pairs": (dims, np.rint(pairs).astype(int))}
    return xr.Dataset(arrays, dict.fromkeys(dims, axis))


def variogram_cloud(
    data: xr.Dataset, lag: int = 0, *, count: int = 3_000, seed: int = 0
) -> pd.DataFrame:
    """A random `count` of the pairs at one lag, or all if there are fewer.

    The columns are ``site``, ``time``, ``other_site``, ``other_time``, ``distance_km`` and
    ``gamma``, which is half the squared difference.
    """
    values, steps = values_of(data), Frame.of(data).steps(data)
    row, site = np.nonzero(~np.isnan(values))
    when = steps[row]
    starts = np.maximum(np.searchsorted(when, when + lag - 0.5, "right"), np.arange(len(when)) + 1)
    ends = np.cumsum(
        sizes := np.maximum(np.searchsorted(when, when + lag + 0.5, "right") - starts, 0)
    )
    picks = np.sort(
        np.random.default_rng(seed).choice(ends[-1], min(count, ends[-1]), replace=False)
    )
    first = np.searchsorted(ends, picks, "right")
    second = starts[first] + picks - (ends - sizes)[first]
    positions, ids, times = (
        Compass.of(data).sites(data).positions,
        data["site"].values,
        data["time"].values,
    )
    return pd.DataFrame(
        {
            "site": ids[site[first]],
            "time": times[row[first]],
            "other_site": ids[site[second]],
            "other_time": times[row[second]],
            "distance_km": np.linalg.norm(positions[site[first]] - positions[site[second]], axis=1),
            "gamma": (values[row[first], site[first]] - values[row[second], site[second]]) ** 2 / 2,
        }
    )


def cross_correlations(data: xr.Dataset, lag: int = 1) -> pd.DataFrame:
    """For each ordered pair of sites, the ``correlation`` of ``site`` with ``other_site`` `lag`
    steps later, and the ``reverse`` one. ``east`` and ``north`` are the other's offset in km.

    Irregular times are averaged to whole steps, and ten pairs of values are needed.
    """
    table = pd.DataFrame(values_of(data)).groupby(np.floor(Frame.of(data).steps(data) + 0.5)).mean()
    _, early, late = np.intersect1d(table.index + lag, table.index, True, return_indices=True)
    centred = table.to_numpy() - mean_along(table.to_numpy(), 0)
    (a, in_a), (b, in_b) = (
        (np.nan_to_num(centred[rows]), 1.0 * np.isfinite(centred[rows])) for rows in (early, late)
    )
    count = in_a.T @ in_b
    count[count < _MIN_PAIRS] = np.nan
    sum_a, sum_b = a.T @ in_b, in_a.T @ b
    spread = ((a**2).T @ in_b - sum_a**2 / count) * (in_a.T @ b**2 - sum_b**2 / count)
    correlation = (a.T @ b - sum_a * sum_b / count) / np.sqrt(np.where(spread > 0, spread, np.nan))
    first, second = np.nonzero(np.isfinite(correlation) & ~np.eye(len(count), dtype=bool))
    sites = Compass.of(data).sites(data)
    east, north = (sites.positions[second] - sites.positions[first]).T[:2]
    columns = {
        "site": sites.ids[first],
        "other_site": sites.ids[second],
        "east": east,
        "north": north,
    }
    return pd.DataFrame(
        {
            **columns,
            "correlation": correlation[first, second],
            "reverse": correlation[second, first],
        }
    )
