"""Schemes turn data into folds. They know nothing of models."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from engine.arrays import Flags, Integers
from engine.data.dataset import values_of
from engine.data.edits import site_attributes
from engine.data.geometry import Sites, extent
from engine.errors import InputError, counted, listing

SCHEMES = {
    "site": "Leave out one site at a time",
    "site-folds": "Leave out random groups of sites",
}
DEFAULT_FOLDS = 10


@dataclass(frozen=True)
class Fold:
    """The sites, by position in the data, whose values are hidden together. Numbered from 1."""

    number: int
    sites: Integers

    def split(self, data: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset, Flags]:
        """The data to learn from, the held-out part, and which of its cells are to be predicted."""
        held_out = data.isel(site=self.sites)
        training = data.isel(site=np.delete(np.arange(data.sizes["site"]), self.sites))
        return training, held_out, ~np.isnan(values_of(held_out))


def make_folds(
    data: xr.Dataset,
    scheme: str = "site",
    *,
    folds: int | None = None,
    seed: int = 0,
    min_separation: float | None = None,
    groups: str | None = None,
) -> list[Fold]:
    """Split the sites into folds; `folds` (10 by default) and `seed` apply to "site-folds".

    Sites within `min_separation` km of each other share a fold, as one would give the other away.
    The default is 0.1 km, or a thousandth of the network's diagonal if that is less.

    `groups` names a site covariate that gives the folds instead, exactly as it stands.
    """
    if scheme not in SCHEMES:
        raise InputError(f"There is no scheme {listing([scheme])}. Choose from {listing(SCHEMES)}.")
    if scheme == "site" and folds is not None:
        raise InputError("The scheme 'site' has one fold per site. To set folds, use 'site-folds'.")
    if seed < 0:
        raise InputError(f"The seed must be 0 or more, not {seed}.")
    if groups is not None:
        if folds is not None:
            raise InputError("Give either a number of folds or the covariate that defines them.")
        return _given_folds(data, groups)
    return _separated_folds(data, scheme, folds, seed, min_separation)


def _given_folds(data: xr.Dataset, name: str) -> list[Fold]:
    if name not in (names := site_attributes(data)):
        raise InputError(f"The sites have no {listing([name])} to group by, only {listing(names)}.")
    entries, used = data[name].values, ~np.isnan(values_of(data)).all(axis=0)
    if np.any(missing := used & (entries == "" if entries.dtype == object else np.isnan(entries))):
        raise InputError(
            f"{listing([name])} gives no group for site {listing(data['site'].values[missing])}."
        )
    if len(levels := np.unique(entries[used])) < 2:
        raise InputError(f"{listing([name])} puts all sites in one group.")
    return [Fold(n, np.flatnonzero(used & (entries == level))) for n, level in enumerate(levels, 1)]


def _separated_folds(
    data: xr.Dataset, scheme: str, folds: int | None, seed: int, separation: float | None
) -> list[Fold]:
    groups = _close_groups(data, separation)
    if len(groups) < 2:
        raise InputError("Leaving sites out needs at least two sites at separate locations.")
    if scheme == "site-folds":
        count = min(DEFAULT_FOLDS, len(groups)) if folds is None else folds
        if not 2 <= count <= len(groups):
            raise InputError(
                f"With {counted(len(groups), 'separate site')}, the number of folds must be from 2 "
                f"to {len(groups)}, not {count}."
            )
        shuffled = np.random.default_rng(seed).permutation(len(groups))
        groups = [
            np.sort(np.concatenate([groups[group] for group in shuffled[start::count]]))
            for start in range(count)
        ]
    return [Fold(number, sites) for number, sites in enumerate(groups, start=1)]


def _close_groups(data: xr.Dataset, separation: float | None) -> list[Integers]:
    """Sites that hold values, joined in chains of short distances."""
    if separation is None:
        separation = min(0.1, extent(data) / 1000)
    if not separation >= 0:
        raise InputError(f"The least separation must be 0 km or more, not {separation:g}.")
    used = np.flatnonzero(~np.isnan(values_of(data)).all(axis=0))
    pairs = KDTree(Sites.of(data).positions[used]).query_pairs(separation, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(len(used),) * 2)
    count, group = connected_components(graph, directed=False)
    return [used[group == label] for label in range(count)]
