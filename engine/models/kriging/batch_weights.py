"""Kriging weights at many places, each for the same times.

``fit.predict`` takes places one by one, which suits stations. Here all places of a chunk share one
table of covariances and one compiled loop. Neighbours are ranked by a covariance interpolated
between distances; the equations hold exact covariances.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve

from engine.data.geometry import LEAST_DISTANCE_KM, Sites
from engine.data.neighbours import Similarity
from engine.data.points import Points
from engine.data.steps import are_whole
from engine.models.kriging.batch_loops import RULED_OUT, changes, choose_neighbours, solve_weights
from engine.models.kriging.dense import batches, cholesky
from engine.models.kriging.fit import KrigingFit
from engine.models.kriging.local import distinct_systems
from engine.models.kriging.neighbourhoods import neighbours_of
from engine.numerics.arrays import Array, Floats, Integers

_LAGS, _MAX_LAGS, _KNOTS = 24, 128, 2_048
_MAX_TABLE_CELLS, _MAX_GRID_CELLS = 4_000_000, 50_000_000
# Tapered kriging has no weights to give, so those of this many neighbours stand in for them.
_STAND_INS = 50


@dataclass(frozen=True)
class Knots:
    """Distances at which to tabulate: 0, and then evenly in the square root up to `reach`."""

    reach: float
    count: int

    @property
    def distances(self) -> Floats:
        """In km, with one to spare at the end."""
        even = self.reach * (np.arange(self.count + 2) / self.count) ** 2
        return np.append(0, np.maximum(even, LEAST_DISTANCE_KM))

    def position(self, distance: Floats) -> Floats:
        """The fractional knot of each distance."""
        return np.asarray((distance > 0) + self.count * np.sqrt(distance / self.reach))


@dataclass(frozen=True)
class Weights:
    """For some `targets`: the observations by (target, neighbour), and their weights."""

    targets: Integers
    index: Array
    values: Floats
    variance: Floats


class Weigher:
    """For a fit, at target times in `steps` and at `places` on the covariance's axes."""

    def __init__(self, fit: KrigingFit, places: Sites, steps: Floats) -> None:
        self.fit, self.known, self.steps = fit, fit.known, steps
        observed, self.covariance = self.known.points, fit.covariance
        self.sill = self.covariance.variance - self.known.noise
        self.design = np.ascontiguousarray(self.known.columns[:, 1:])
        everywhere = np.vstack([places.positions, observed.sites.positions])
        self.reach = float(np.linalg.norm(np.ptp(everywhere, axis=0))) or 1.0
        self.is_regular = are_whole(steps) and are_whole(observed.step) and not self.known.drifts
        self.row = (observed.step - observed.step.min()).astype(np.int64)
        self.rows = (steps - observed.step.min()).astype(np.int64)
        self.is_quick = (
            self.is_regular
            and fit.reach.kind == "correlated"
            and fit.reach.count is not None
            and self.row.max() * len(observed.sites) <= _MAX_GRID_CELLS
        )

    def quickly(self, points: Points, terms: Floats) -> Iterator[Weights]:
        """The weights of those `points` that the compiled loops can solve. `points` holds each
        of its sites at every one of the steps.
        """
        if self.is_quick:
            yield from self._sweep(points.sites, terms, 0)

    def plainly(self, points: Points, terms: Floats, targets: Integers) -> Iterator[Weights]:
        """The weights of any `targets` among the points that have a prediction."""
        known, reach, points, terms = (
            self.known,
            self.fit.reach,
            points.take(targets),
            terms[targets],
        )
        if reach.count is None and reach.kind != "tapered":
            for rows in batches(points):
                c = known.between(known.points, points.take(rows), noise=known.noise)
                pulled = cho_solve((self._factor, True), np.hstack([self.design, c]))
                to_design, to_c = np.split(pulled, [self.design.shape[1]], axis=1)
                rest = terms[rows].T - self.design.T @ to_c
                shares = np.linalg.solve(self.design.T @ to_design, rest)
                variance = self.sill - np.sum(c * to_c, axis=0) + np.sum(rest * shares, axis=0)
                every = np.tile(np.arange(len(c), dtype=np.int32), (c.shape[1], 1))
                yield Weights(targets[rows], every, (to_c + to_design @ shares).T.copy(), variance)
            return
        if reach.kind == "tapered":
            reach = replace(reach, kind="correlated", count=None)
        count, along = reach.count or _STAND_INS, known.along(points)
        for near in neighbours_of(known, points, reach.kind, count, reach.times_per_site):
            own = along[points.site[near.targets.start]]
            firsts, _, _, c, matrices_of = distinct_systems(known, near, own)
            system = np.repeat(np.arange(len(c)), np.diff(firsts))
            for start in range(0, len(system), 128):
                some = np.arange(start, min(start + 128, len(system)))
                first, at = system[some[0]], near.targets.start + some
                lower = matrices_of(slice(first, system[some[-1]] + 1))[system[some] - first]
                index, found = near.index[some], near.found[some]
                values, added = _bordered(
                    lower, c[system[some]] * found, self.design[index], terms[at], found
                )
                yield Weights(targets[at], index.astype(np.int32), values.copy(), self.sill + added)

    @cached_property
    def _terms_change_over_time(self) -> bool:
        is_same_site = np.diff(self.known.points.site) == 0
        return bool(np.diff(self.design, axis=0)[is_same_site].any())

    @cached_property
    def _factor(self) -> Floats:
        return cholesky(self.known)

    @cached_property
    def _search(self) -> tuple[Knots, Floats, Array]:
        beyond = max(0, self.rows.max() - self.row.max(), -self.rows.min())
        knots, lags = Knots(self.reach, _KNOTS), np.arange(min(_LAGS + beyond, _MAX_LAGS))
        grid = np.full((self.row.max() + 1, len(self.known.points.sites)), -1, np.int32)
        grid[self.row, self.known.points.site] = np.arange(len(self.row))
        scores = tabulate(self.covariance.similarity, knots.distances, lags)
        return knots, np.maximum(scores, RULED_OUT).T.copy(), grid

    def _sweep(self, places: Sites, terms: Floats, first: int) -> Iterator[Weights]:
        known, (knots, scores, grid) = self.known, self._search
        distance = places.distances(known.points.sites)
        order = np.argsort(distance, axis=1, kind="stable")
        index, entry, entries = choose_neighbours(
            scores,
            knots.position(np.take_along_axis(distance, order, 1)),
            order,
            grid,
            self.rows,
            min(self.fit.reach.count or 0, len(self.row)),
        )
        if not (targets := np.flatnonzero(index[:, 0] >= 0)).size:
            return
        place, site, lag = entries.T
        used, longest = np.unique(site), min(2 * lag.max(), self.row.max())
        if len(used) ** 2 * (2 * longest + 1) > _MAX_TABLE_CELLS:
            if half := len(places) // 2:
                split = half * len(self.rows)
                yield from self._sweep(places.take(slice(half)), terms[:split], first)
                yield from self._sweep(places.take(slice(half, None)), terms[split:], first + split)
            return
        away = distance[place, site]
        c = self.covariance(away, lag) - known.noise * ((away == 0) & (lag == 0))
        is_new = changes(index, entry, self.row)
        is_new[1:] |= np.any(terms[1:] != terms[:-1], axis=1) | self._terms_change_over_time
        is_new = is_new[targets]
        systems, system = targets[is_new], np.cumsum(is_new) - 1
        values, added = solve_weights(
            self._table(used, longest),
            np.searchsorted(used, np.arange(grid.shape[1]))[known.points.site],
            self.row,
            self.design,
            index[systems],
            c[entry[systems]],
            terms[systems],
        )
        variance = (self.sill + added)[system]
        solved = variance >= -1e-9 * self.sill
        yield Weights(
            first + targets[solved],
            index[targets[solved]],
            values[system[solved]],
            np.maximum(variance[solved], 0),
        )

    def _table(self, used: Integers, longest: int) -> Floats:
        sites = self.known.points.sites.take(used)
        distinct, where = np.unique(sites.distances(sites), return_inverse=True)
        table = tabulate(self.covariance, distinct, np.arange(longest + 1))
        return np.ascontiguousarray(table[:, np.abs(np.arange(-longest, longest + 1))][where])


def tabulate(covariance: Similarity, distances: Floats, lags: Array) -> Floats:
    """The covariance by (distance, lag)."""
    return np.broadcast_to(covariance(distances[:, None], 1.0 * lags), (len(distances), len(lags)))


def _bordered(
    lower: Floats, c: Floats, design: Floats, terms: Floats, found: Array
) -> tuple[Floats, Floats]:
    """Solve [Σ F; Fᵀ 0] [w; μ] = [c; f]. A place without a neighbour gets the weight 0."""
    size, width = design.shape[1:]
    both, design = found[:, :, None] & found[:, None, :], design * found[:, :, None]
    system = np.zeros((len(c), size + width, size + width))
    whole = np.where(np.tri(size, dtype=bool), lower, lower.transpose(0, 2, 1))
    system[:, :size, :size] = np.where(both, whole, np.eye(size))
    system[:, :size, size:], system[:, size:, :size] = design, design.transpose(0, 2, 1)
    right = np.hstack([c, terms])
    solution = np.linalg.solve(system, right[..., None])[..., 0]
    return np.asarray(solution[:, :size], float), -np.sum(solution * right, axis=1)
