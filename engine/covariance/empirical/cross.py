"""Sample variograms and cross-variograms of several variables."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
import xarray as xr

from engine.covariance.empirical.variogram import Bins
from engine.data.secondary.variables import SeriesTable
from engine.errors import InputError
from engine.numerics.arrays import Flags, Floats

_BINS, _MAX_BINS, _MAX_SITES = 15, 1_000, 2_500


def cross_variogram(
    data: xr.Dataset,
    secondary: str | Sequence[str],
    *,
    width: float | None = None,
    cutoff: float | None = None,
) -> pd.DataFrame:
    """Compute the sample variogram of each variable, and the cross-variogram of each pair.

        γᵢⱼ(h) = mean of (zᵢ(s) − zᵢ(s′)) · (zⱼ(s) − zⱼ(s′)) / 2

    The mean is over the pairs of sites s and s′ in a distance bin, and over the times at which
    both have both variables. Variables that share fewer than two sites therefore have no rows.

    Parameters
    ----------
    data : xarray.Dataset
        A data set from `load` or `make_dataset`.
    secondary : str or sequence of str
        The other variables. Their own sites and times count too.
    width : float, optional
        The width of a bin, in km. By default it is a fifteenth of the cutoff.
    cutoff : float, optional
        The longest distance, in km. By default it is a third of the diagonal of all sites.

    Returns
    -------
    pandas.DataFrame
        A row for each pair of variables and each bin that is not empty: the names `first` and
        `second`, the mean `distance` in km, the number of `pairs`, and `gamma`.

    Raises
    ------
    InputError
        If a name is not that of a measured variable, or a length is not positive.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone")
    >>> data["double"] = 2 * data["value"]
    >>> table = engine.cross_variogram(data, "double", width=100, cutoff=100)
    >>> (table["gamma"] / table["gamma"][0]).round(6).tolist()
    [1.0, 2.0, 4.0]
    """
    bins = Bins(width=width, cutoff=cutoff)
    table = SeriesTable.of(data, [secondary] if isinstance(secondary, str) else secondary)
    return binned_cross_variograms(table, bins.width, bins.cutoff)


def binned_cross_variograms(
    table: SeriesTable, width: float | None = None, cutoff: float | None = None
) -> pd.DataFrame:
    """The result of `cross_variogram`, for a table."""
    cutoff = cutoff or float(np.linalg.norm(np.ptp(table.series.sites.positions, axis=0))) / 3 or 1
    width = width or cutoff / _BINS
    if cutoff / width > _MAX_BINS:
        raise InputError(f"That would be over {_MAX_BINS:,} bins. Choose a greater width.")
    edges = np.minimum(width * np.arange(1, np.ceil(cutoff / width - 1e-9) + 1), cutoff)
    parts = [
        _one_pair(table, i, j, edges)
        for i, j in combinations_with_replacement(range(len(table.names)), 2)
    ]
    return pd.concat(parts, ignore_index=True)


def _one_pair(table: SeriesTable, i: int, j: int, edges: Floats) -> pd.DataFrame:
    first, second, sites = table.columns(i), table.columns(j), table.series.sites
    _, in_first, in_second = np.intersect1d(
        sites.ids[first], sites.ids[second], return_indices=True
    )
    kept = np.sort(np.random.default_rng(0).permutation(len(in_first))[:_MAX_SITES])
    first, second = first[in_first[kept]], second[in_second[kept]]
    both = table.observed[:, first] & table.observed[:, second]
    a, b = (_centred(table.values[:, columns], both) for columns in (first, second))
    present, upper = both.astype(float), np.triu_indices(len(first), 1)
    one_way = (a * b).T @ present - a.T @ b
    counts, sums = (present.T @ present)[upper], (one_way + one_way.T)[upper]
    distance = sites.take(first).distances(sites.take(first))[upper]
    index = np.searchsorted(edges * (1 + 1e-12), distance)
    pairs, products, distances = (
        np.bincount(index, weights, len(edges) + 1)[:-1]
        for weights in (counts, sums, counts * distance)
    )
    used = pairs > 0
    columns = {
        "distance": distances[used] / pairs[used],
        "pairs": pairs[used].round().astype(int),
        "gamma": products[used] / pairs[used] / 2,
    }
    return pd.DataFrame({"first": table.names[i], "second": table.names[j], **columns})


def _centred(values: Floats, used: Flags) -> Floats:
    """Less their mean, which would cost digits in the products; and 0 where they are not used."""
    return np.where(used, values - (values[used].mean() if used.any() else 0), 0)
