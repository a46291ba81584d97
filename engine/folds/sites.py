"""Folds that hold out whole sites."""

import numpy as np
import xarray as xr
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from engine.data.dataset import values_of
from engine.data.space.geometry import Sites
from engine.errors import InputError, counted
from engine.folds.fold import Fold
from engine.folds.scheme import Scheme, separation_of
from engine.numerics.arrays import Floats, Integers

DEFAULT_FOLDS = 10
# The limit on folds × cells when each site is a fold of its own.
_MAX_CELL_PASSES = 1.5e9


def site_folds(data: xr.Dataset, scheme: Scheme) -> list[Fold]:
    """The folds of the schemes "site", "site-folds" and "blocks"."""
    positions = Sites.of(data).positions
    groups = _colocated_groups(data, positions, separation_of(scheme, data))
    if len(groups) < 2:
        raise InputError("Leaving sites out needs at least two sites at separate locations.")
    if scheme.name == "site" and len(groups) * data["value"].size > _MAX_CELL_PASSES:
        raise InputError(
            f"Leaving out each of {len(groups):,} sites means {len(groups):,} passes over "
            f"{data['value'].size:,} values, which would take hours. Leave out groups of sites "
            "(site-folds) instead."
        )
    if scheme.name != "site":
        count = fold_count(scheme, len(groups), "separate site")
        random = np.random.default_rng(scheme.seed)
        if scheme.name == "blocks":
            label = kmeans_regions(
                np.array([positions[g].mean(axis=0) for g in groups]), count, random
            )
        else:
            label = np.argsort(random.permutation(len(groups))) % count
        groups = [
            np.sort(np.concatenate([groups[member] for member in np.flatnonzero(label == fold)]))
            for fold in np.unique(label)
        ]
    return [
        Fold(number, sites, buffer=_buffer_sites(positions, sites, scheme.buffer))
        for number, sites in enumerate(groups, start=1)
    ]


def fold_count(scheme: Scheme, available: int, noun: str) -> int:
    """The number of folds, checked against the `available` items, which messages call `noun`."""
    if available < 2:
        raise InputError(f"The scheme '{scheme.name}' needs at least {counted(2, noun)}.")
    count = scheme.folds or min(DEFAULT_FOLDS, available)
    if not 2 <= count <= available:
        raise InputError(
            f"With {counted(available, noun)}, the number of folds must be from 2 to "
            f"{available:,}, not {count}."
        )
    return count


def _colocated_groups(data: xr.Dataset, positions: Floats, separation: float) -> list[Integers]:
    """The sites that hold values, in single-linkage clusters cut at `separation` km."""
    used = np.flatnonzero(~np.isnan(values_of(data)).all(axis=0))
    pairs = KDTree(positions[used]).query_pairs(separation, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(len(used),) * 2)
    count, group = connected_components(graph, directed=False)
    return [used[group == label] for label in range(count)]


def kmeans_regions(positions: Floats, count: int, random: np.random.Generator) -> Integers:
    """The region of each position, by k-means with k-means++ initialisation."""
    centres = positions[[random.integers(len(positions))]]
    while len(centres) < count:
        squares = cdist(positions, centres, "sqeuclidean").min(axis=1) + 1e-300
        drawn = random.choice(len(positions), p=squares / squares.sum())
        centres = np.vstack([centres, positions[drawn]])
    for _ in range(30):
        label = cdist(positions, centres).argmin(axis=1)
        centres = np.array([positions[label == region].mean(axis=0) for region in np.unique(label)])
    return np.asarray(label)


def _buffer_sites(positions: Floats, sites: Integers, radius: float | None) -> Integers:
    if not radius:
        return np.empty(0, int)
    close = np.asarray(KDTree(positions[sites]).query(positions)[0]) <= radius
    if close.all():
        raise InputError(f"A buffer of {radius:g} km leaves no site to learn from. Shorten it.")
    return np.setdiff1d(np.flatnonzero(close), sites)
