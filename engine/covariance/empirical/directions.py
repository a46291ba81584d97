"""Dependence pair by pair: the variogram map, the cloud, and lagged cross-correlations."""

import numpy as np
import pandas as pd
import xarray as xr

from engine.covariance.empirical.pair_tables import PairTables
from engine.covariance.families.geometry import LocalAxes
from engine.data.dataset import is_timeless, values_of
from engine.data.points import ReferenceFrame
from engine.data.space.geometry import extent
from engine.errors import InputError
from engine.numerics.arrays import mean_along

_MIN_PAIRS = 10


def variogram_map(
    data: xr.Dataset, lag: int = 0, *, cutoff: float | None = None, cells: int = 5
) -> xr.Dataset:
    """Compute the sample variogram on a grid of displacements, to show anisotropy and drift.

    Elliptical contours indicate geometric anisotropy. If the field drifts, the lowest values at a
    lag above 0 lie downstream of the centre.

    Parameters
    ----------
    data : xarray.Dataset
        Values by time and site, as from `load` or `make_dataset`.
    lag : int, default 0
        The time lag, in steps. At 0 the map is symmetric about its centre.
    cutoff : float, optional
        The displacement at the centres of the outermost cells, in km. By default it is a third of
        the diagonal of the sites' bounding box.
    cells : int, default 5
        The number of cells on each side of the central one.

    Returns
    -------
    xarray.Dataset
        The semivariance `gamma` (NaN in an empty cell) and the number of `pairs`, on the dimensions
        `north` and `east`: the displacement of the later value from the earlier one, in km.

    Raises
    ------
    InputError
        If the lag is negative, or the cutoff or the number of cells is not positive.

    Examples
    --------
    A signal that moves 10 km to the east in each step:

    >>> import engine
    >>> import numpy as np
    >>> import pandas as pd
    >>> signal = np.random.default_rng(0).normal(size=202)
    >>> values = np.column_stack([signal[2:], signal[1:-1], signal[:-2]])
    >>> sites = pd.DataFrame({"x": [0, 10, 20], "y": 0}, index=["a", "b", "c"])
    >>> data = engine.make_dataset(values, np.arange(200), sites, coordinate_unit="km")
    >>> gamma = engine.variogram_map(data, lag=1, cutoff=10, cells=1)["gamma"]
    >>> gamma.sel(north=0).round().to_series().to_dict()
    {-10.0: 1.0, 0.0: 1.0, 10.0: 0.0}
    """
    if lag < 0 or cells < 1 or not (cutoff is None or cutoff > 0):
        raise InputError(
            "The lag must be 0 or more, and the cutoff and the number of cells above 0."
        )
    size = 2 * cells + 1
    width = (cutoff or extent(data) / 3) / cells
    tables = PairTables(data)
    positions = LocalAxes.of(data).sites(data).positions[:, :2]
    totals = np.zeros((2, size * size + 1))
    for block, (pairs, squares, _) in tables.by_block(lag - 0.5, lag + 0.5):
        cell = np.round((positions - positions[block, None]) / width).astype(int) + cells
        index = np.where(np.all((cell >= 0) & (cell < size), axis=2), cell @ [1, size], size * size)
        totals += [
            np.bincount(index.ravel(), table.ravel(), size * size + 1) for table in (pairs, squares)
        ]
    totals = totals[:, :-1]  # the last entry collected the pairs beyond the map
    if lag == 0:  # a simultaneous pair has no direction, so it counts in both
        totals = totals + totals[:, ::-1]
    pairs, squares = totals.reshape(2, size, size)
    gamma = squares / np.where(pairs > 0.25, 2 * pairs, np.nan)
    if lag == 0:
        pairs[cells, cells] /= 2
    axis = width * np.arange(-cells, cells + 1)
    dims = ("north", "east")
    arrays = {"gamma": (dims, np.maximum(gamma, 0)), "pairs": (dims, np.rint(pairs).astype(int))}
    return xr.Dataset(arrays, dict.fromkeys(dims, axis))


def variogram_cloud(
    data: xr.Dataset, lag: int = 0, *, count: int = 3_000, seed: int = 0
) -> pd.DataFrame:
    """List the semivariances of single pairs of values, to find outliers and odd sites.

    Parameters
    ----------
    data : xarray.Dataset
        Values by time and site, as from `load` or `make_dataset`.
    lag : int, default 0
        The time lag, in steps. Irregular times go to the nearest whole lag.
    count : int, default 3000
        The number of pairs to draw at random. If there are fewer, all are listed.
    seed : int, default 0
        The seed of the random draw.

    Returns
    -------
    pandas.DataFrame
        One row for each pair: `site` and `time` of the earlier value, `other_site` and `other_time`
        of the later one, their `distance_km`, and `gamma`, which is half their squared difference.

    Examples
    --------
    >>> import engine
    >>> cloud = engine.variogram_cloud(engine.load("midwest-ozone"), count=500)
    >>> len(cloud), list(cloud.columns)
    (500, ['site', 'time', 'other_site', 'other_time', 'distance_km', 'gamma'])
    >>> cloud.groupby(cloud["distance_km"] > 200)["gamma"].mean().round().tolist()  # near, far
    [110.0, 233.0]
    """
    values = values_of(data)
    steps = ReferenceFrame.of(data).steps(data)
    row, site = np.nonzero(~np.isnan(values))
    step = steps[row]
    # Value i pairs with the `sizes[i]` values from `starts[i]` on. This numbers the pairs.
    starts = np.maximum(np.searchsorted(step, step + lag - 0.5, "right"), np.arange(len(step)) + 1)
    sizes = np.maximum(np.searchsorted(step, step + lag + 0.5, "right") - starts, 0)
    ends = np.cumsum(sizes)
    picks = np.sort(
        np.random.default_rng(seed).choice(ends[-1], min(count, ends[-1]), replace=False)
    )
    first = np.searchsorted(ends, picks, "right")
    second = starts[first] + picks - (ends - sizes)[first]
    positions = LocalAxes.of(data).sites(data).positions
    ids = data["site"].values
    times = data["time"].values
    table = pd.DataFrame(
        {
            "site": ids[site[first]],
            "time": times[row[first]],
            "other_site": ids[site[second]],
            "other_time": times[row[second]],
            "distance_km": np.linalg.norm(positions[site[first]] - positions[site[second]], axis=1),
            "gamma": (values[row[first], site[first]] - values[row[second], site[second]]) ** 2 / 2,
        }
    )
    return table.drop(columns=["time", "other_time"]) if is_timeless(data) else table


def cross_correlations(data: xr.Dataset, lag: int = 1) -> pd.DataFrame:
    """Compute the lagged correlation between every two sites, in both directions.

    If the field drifts, a site correlates more with the later values downstream of it than with
    those upstream. A fully symmetric covariance has no such difference.

    Parameters
    ----------
    data : xarray.Dataset
        Values by time and site, as from `load` or `make_dataset`. Irregular times are averaged to
        whole steps.
    lag : int, default 1
        The time lag, in steps.

    Returns
    -------
    pandas.DataFrame
        One row for each ordered pair of sites with at least ten pairs of values. `correlation` is
        that of `site` with `other_site` `lag` steps later, and `reverse` that with the two sites
        exchanged. `east` and `north` give the offset of the other site, in km.

    Examples
    --------
    A signal that moves 10 km to the east in each step:

    >>> import engine
    >>> import numpy as np
    >>> import pandas as pd
    >>> signal = np.random.default_rng(0).normal(size=202)
    >>> values = np.column_stack([signal[2:], signal[1:-1], signal[:-2]])
    >>> sites = pd.DataFrame({"x": [0, 10, 20], "y": 0}, index=["a", "b", "c"])
    >>> data = engine.make_dataset(values, np.arange(200), sites, coordinate_unit="km")
    >>> pairs = engine.cross_correlations(data, lag=1).set_index(["site", "other_site"])
    >>> pairs.loc["a", "b"].round(1).to_dict()
    {'east': 10.0, 'north': 0.0, 'correlation': 1.0, 'reverse': 0.1}
    """
    table = (
        pd.DataFrame(values_of(data))
        .groupby(np.floor(ReferenceFrame.of(data).steps(data) + 0.5))
        .mean()
    )
    _, early, late = np.intersect1d(table.index + lag, table.index, True, return_indices=True)
    centred = table.to_numpy() - mean_along(table.to_numpy(), 0)
    (a, has_a), (b, has_b) = (
        (np.nan_to_num(centred[rows]), 1.0 * np.isfinite(centred[rows])) for rows in (early, late)
    )
    count = has_a.T @ has_b
    count[count < _MIN_PAIRS] = np.nan
    sum_a, sum_b = a.T @ has_b, has_a.T @ b
    variance_product = ((a**2).T @ has_b - sum_a**2 / count) * (has_a.T @ b**2 - sum_b**2 / count)
    correlation = (a.T @ b - sum_a * sum_b / count) / np.sqrt(
        np.where(variance_product > 0, variance_product, np.nan)
    )
    first, second = np.nonzero(np.isfinite(correlation) & ~np.eye(len(count), dtype=bool))
    sites = LocalAxes.of(data).sites(data)
    east, north = (sites.positions[second] - sites.positions[first]).T[:2]
    return pd.DataFrame(
        {
            "site": sites.ids[first],
            "other_site": sites.ids[second],
            "east": east,
            "north": north,
            "correlation": correlation[first, second],
            "reverse": correlation[second, first],
        }
    )
