"""Folds that hide whole sites."""

import numpy as np
import xarray as xr
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from engine.data.dataset import values_of
from engine.data.geometry import Sites, extent
from engine.errors import InputError, counted
from engine.folds.fold import Fold
from engine.folds.scheme import Scheme
from engine.numerics.arrays import Floats, Integers

DEFAULT_FOLDS, _MAX_WORK = 10, 1.5e9


def site_folds(data: xr.Dataset, scheme: Scheme) -> list[Fold]:
    """Single sites, random groups of them, or regions."""
    positions = Sites.of(data).positions
    groups = _close_groups(data, positions, scheme.min_separation)
    if len(groups) < 2:
        raise InputError("Leaving sites out needs at least two sites at separate locations.")
    if scheme.name == "site" and len(groups) * data["value"].size > _MAX_WORK:
        raise InputError(
            f"Leaving out each of {len(groups):,} sites means {len(groups):,} passes over "
            f"{data['value'].size:,} values, which would take hours. Leave out groups of sites "
            "(site-folds) instead."
        )
    if scheme.name != "site":
        count = fold_count(scheme, len(groups), "separate site")
        random = np.random.default_rng(scheme.seed)
        if scheme.name == "blocks":
            label = regions(np.array([positions[g].mean(axis=0) for g in groups]), count, random)
        else:
            label = np.argsort(random.permutation(len(groups))) % count
        groups = [
            np.sort(np.concatenate([groups[member] for member in np.flatnonzero(label == fold)]))
            for fold in np.unique(label)
        ]
    return [
        Fold(number, sites, buffer=_buffer(positions, sites, scheme.buffer))
        for number, sites in enumerate(groups, start=1)
    ]


def fold_count(scheme: Scheme, available: int, noun: str) -> int:
    """The number of folds, if so many things can be dealt into them."""
    if available < 2:
        raise InputError(f"The scheme '{scheme.name}' needs at least {counted(2, noun)}.")
    count = scheme.folds or min(DEFAULT_FOLDS, available)
    if not 2 <= count <= available:
        raise InputError(
            f"With {counted(available, noun)}, the number of folds must be from 2 to "
            f"{available:,}, not {count}."
        )
    return count


def _close_groups(data: xr.Dataset, positions: Floats, separation: float | None) -> list[Integers]:
    """Sites that hold values, joined in chains of short distances."""
    if separation is None:
        separation = min(0.1, extent(data) / 1000)
    used = np.flatnonzero(~np.isnan(values_of(data)).all(axis=0))
    pairs = KDTree(positions[used]).query_pairs(separation, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(len(used),) * 2)
    count, group = connected_components(graph, directed=False)
    return [used[group == label] for label in range(count)]


def regions(positions: Floats, count: int, random: np.random.Generator) -> Integers:
    """k-means, from centres that are spread out by the rule of k-means++."""
    centres = positions[[random.integers(len(positions))]]
    while len(centres) < count:
        squares = cdist(positions, centres, "sqeuclidean").min(axis=1) + 1e-300
        drawn = random.choice(len(positions), p=squares / squares.sum())
        centres = np.vstack([centres, positions[drawn]])
    for _ in range(30):
        label = cdist(positions, centres).argmin(axis=1)
        centres = np.array([positions[label == region].mean(axis=0) for region in np.unique(label)])
    return np.asarray(label)


def _buffer(positions: Floats, sites: Integers, reach: float | None) -> Integers:
    if not reach:
        return np.empty(0, int)
    close = KDTree(positions[sites]).query(positions)[0] <= reach
    if close.all():
        raise InputError(f"A buffer of {reach:g} km leaves no site to learn from. Shorten it.")
    return np.setdiff1d(np.flatnonzero(close), sites)
