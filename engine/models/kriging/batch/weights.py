"""Kriging weights at many places, each for the same times.

`fit.predict` takes places one by one, which suits stations. Here all places of a chunk share one
table of covariances and one compiled loop. Neighbours are ranked by a covariance interpolated
between distances; the equations hold exact covariances.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import cho_solve

from engine.data.neighbours import Similarity
from engine.data.points import Points
from engine.data.space.geometry import MIN_DISTANCE_KM, Sites
from engine.data.time.steps import are_whole
from engine.models.kriging.batch.loops import (
    EXCLUDED_SCORE,
    choose_neighbours,
    solve_weights,
    starts_new_system,
)
from engine.models.kriging.dense import batches, cholesky
from engine.models.kriging.local import distinct_systems
from engine.models.kriging.neighbourhoods import neighbours_of
from engine.numerics.arrays import Array, Flags, Floats, Integers

if TYPE_CHECKING:
    from engine.models.kriging.fit import KrigingFit

_LAGS = 24
_MAX_LAGS = 128
_KNOTS = 2_048
_MAX_TABLE_CELLS, _MAX_WHOLE_TABLE_CELLS = 4_000_000, 500_000
_MAX_GRID_CELLS = 50_000_000
# Tapered kriging has no weights to give, so those of this many neighbours stand in for them.
_TAPER_PROXY_NEIGHBOURS = 50


@dataclass(frozen=True)
class Knots:
    """The distances at which covariances are tabulated.

    The first is 0, and the others are evenly spaced in the square root, up to `max_distance`.
    """

    max_distance: float
    count: int

    @property
    def distances(self) -> Floats:
        """The distances in km, with one to spare at the end."""
        even = self.max_distance * (np.arange(self.count + 2) / self.count) ** 2
        return np.append(0, np.maximum(even, MIN_DISTANCE_KM))

    def position(self, distance: Floats) -> Floats:
        """The fractional knot of each distance."""
        return np.asarray((distance > 0) + self.count * np.sqrt(distance / self.max_distance))


@dataclass(frozen=True)
class Weights:
    """The kriging weights and variances of some `targets`.

    `index` holds the observations and `values` their weights, both over (target, neighbour).
    """

    targets: Integers
    index: Array
    values: Floats
    variance: Floats

    def mean_of(self, observed: Floats) -> Floats:
        """Each target's weighted sum of the `observed` values."""
        return np.asarray(np.einsum("ij,ij->i", self.values, observed[self.index]))


class WeightSolver:
    """A solver of a fit's kriging weights, at times in `steps` and at warped `places`."""

    def __init__(self, fit: "KrigingFit", places: Sites, steps: Floats) -> None:
        self.fit, self.conditioning, self.steps = fit, fit.known, steps
        observed, self.covariance = self.conditioning.points, fit.covariance
        self.sill = self.covariance.variance - self.conditioning.noise
        self.design = np.ascontiguousarray(self.conditioning.columns[:, 1:])
        everywhere = np.vstack([places.positions, observed.sites.positions])
        self.max_distance = float(np.linalg.norm(np.ptp(everywhere, axis=0))) or 1.0
        self.is_regular = (
            are_whole(steps) and are_whole(observed.step) and not self.conditioning.drifts
        )
        self.row = (observed.step - observed.step.min()).astype(np.int64)
        self.rows = (steps - observed.step.min()).astype(np.int64)
        self._whole_table: Floats | None = None
        self.can_use_compiled = (
            self.is_regular
            and fit.reach.kind == "correlated"
            and fit.reach.count is not None
            and self.row.max() * len(observed.sites) <= _MAX_GRID_CELLS
        )

    def compiled_weights(self, points: Points, terms: Floats, times: Integers) -> Iterator[Weights]:
        """The weights of those `points` at some `times` that the compiled loops can solve.

        `points` holds each of its sites at every one of the steps, which `times` indexes.
        """
        if self.can_use_compiled and len(times):
            numbers = np.arange(len(points)).reshape(len(points.sites), -1)[:, times]
            yield from self._solve_places(points.sites, self.rows[times], terms, numbers)

    def weights_without(self, hidden: Flags, points: Points, terms: Floats) -> Iterator[Weights]:
        """The compiled loops' weights of any `points`, as if the `hidden` sites had no values."""
        rows = (points.step - self.conditioning.points.step.min()).astype(np.int64)
        for site in np.unique(points.site) if self.can_use_compiled else ():
            numbers, place = np.flatnonzero(points.site == site), points.sites.take(site[None])
            yield from self._solve_places(place, rows[numbers], terms, numbers[None], hidden)

    def general_weights(
        self, points: Points, terms: Floats, targets: Integers
    ) -> Iterator[Weights]:
        """The weights of any `targets` among the points that have a prediction."""
        conditioning = self.conditioning
        neighbourhood = self.fit.reach
        points = points.take(targets)
        terms = terms[targets]
        if neighbourhood.count is None and neighbourhood.kind != "tapered":
            for rows in batches(points):
                c = conditioning.between(
                    conditioning.points, points.take(rows), noise=conditioning.noise
                )
                solved_columns = cho_solve((self._factor, True), np.hstack([self.design, c]))
                solved_design, solved_c = np.split(solved_columns, [self.design.shape[1]], axis=1)
                constraint_gap = terms[rows].T - self.design.T @ solved_c
                multipliers = np.linalg.solve(self.design.T @ solved_design, constraint_gap)
                variance = (
                    self.sill
                    - np.sum(c * solved_c, axis=0)
                    + np.sum(constraint_gap * multipliers, axis=0)
                )
                all_observations = np.tile(np.arange(len(c), dtype=np.int32), (c.shape[1], 1))
                yield Weights(
                    targets[rows],
                    all_observations,
                    (solved_c + solved_design @ multipliers).T.copy(),
                    variance,
                )
            return
        if neighbourhood.kind == "tapered":
            neighbourhood = replace(neighbourhood, kind="correlated", count=None)
        count, along = neighbourhood.count or _TAPER_PROXY_NEIGHBOURS, conditioning.along(points)
        for neighbours in neighbours_of(
            conditioning, points, neighbourhood.kind, count, neighbourhood.times_per_site
        ):
            target_along = along[points.site[neighbours.targets.start]]
            firsts, _, _, c, matrices_of = distinct_systems(conditioning, neighbours, target_along)
            system = np.repeat(np.arange(len(c)), np.diff(firsts))
            for start in range(0, len(system), 128):
                batch = np.arange(start, min(start + 128, len(system)))
                first, at = system[batch[0]], neighbours.targets.start + batch
                lower = matrices_of(slice(first, system[batch[-1]] + 1))[system[batch] - first]
                index, found = neighbours.index[batch], neighbours.found[batch]
                values, variance_term = _solve_bordered(
                    lower, c[system[batch]] * found, self.design[index], terms[at], found
                )
                yield Weights(
                    targets[at], index.astype(np.int32), values.copy(), self.sill + variance_term
                )

    @cached_property
    def _changes_over_time(self) -> bool:
        """Whether a trend term or a known error differs between two values of one site."""
        is_same_site = np.diff(self.conditioning.points.site) == 0
        arrays = (self.design, self.conditioning.error_variances)
        return any(np.diff(a, axis=0)[is_same_site].any() for a in arrays if a is not None)

    @cached_property
    def _factor(self) -> Floats:
        return cholesky(self.conditioning)

    @cached_property
    def _search_tables(self) -> tuple[Knots, Floats, Array]:
        """The knots, the similarity over (lag, knot), and the observations over (time, site)."""
        extrapolation = max(0, self.rows.max() - self.row.max(), -self.rows.min())
        knots = Knots(self.max_distance, _KNOTS)
        lags = np.arange(min(_LAGS + extrapolation, _MAX_LAGS))
        grid = np.full((self.row.max() + 1, len(self.conditioning.points.sites)), -1, np.int32)
        grid[self.row, self.conditioning.points.site] = np.arange(len(self.row))
        scores = tabulate(self.covariance.similarity, knots.distances, lags)
        return knots, np.maximum(scores, EXCLUDED_SCORE).T.copy(), grid

    def _solve_places(
        self,
        places: Sites,
        rows: Integers,
        terms: Floats,
        numbers: Integers,
        hidden: Flags | None = None,
    ) -> Iterator[Weights]:
        """Solve for the targets with these `numbers` by (place, row); in halves if need be."""
        conditioning, (knots, scores, grid) = self.conditioning, self._search_tables
        distance = places.distances(conditioning.points.sites)
        order = np.argsort(distance, axis=1, kind="stable")
        if hidden is not None:
            order = order[~hidden[order]].reshape(len(order), -1)
        index, entry, entries = choose_neighbours(
            scores,
            knots.position(np.take_along_axis(distance, order, 1)),
            order,
            grid,
            rows,
            min(self.fit.reach.count or 0, len(self.row)),
        )
        if not (targets := np.flatnonzero(index[:, 0] >= 0)).size:
            return
        place, site, lag = entries.T
        used = np.unique(site)
        max_lag = min(2 * lag.max(), self.row.max())
        if len(used) ** 2 * (2 * max_lag + 1) > _MAX_TABLE_CELLS:
            if half := len(places) // 2:
                for part in (slice(half), slice(half, None)):
                    yield from self._solve_places(
                        places.take(part), rows, terms, numbers[part], hidden
                    )
            return
        pair_distance = distance[place, site]
        c = self.covariance(pair_distance, lag) - conditioning.noise * (
            (pair_distance == 0) & (lag == 0)
        )
        terms = terms[numbers.ravel()]
        is_new = starts_new_system(index, entry, self.row)
        is_new[1:] |= np.any(terms[1:] != terms[:-1], axis=1) | self._changes_over_time
        is_new = is_new[targets]
        systems, system = targets[is_new], np.cumsum(is_new) - 1
        values, variance_term = solve_weights(
            *self._covariance_table(used, max_lag),
            self.row,
            self.design,
            np.empty(0) if conditioning.error_variances is None else conditioning.error_variances,
            index[systems],
            c[entry[systems]],
            terms[systems],
        )
        variance = (self.sill + variance_term)[system]
        solved = variance >= -1e-9 * self.sill
        yield Weights(
            numbers.ravel()[targets[solved]],
            index[targets[solved]],
            values[system[solved]],
            np.maximum(variance[solved], 0),
        )

    def _covariance_table(self, used: Integers, max_lag: int) -> tuple[Floats, Integers]:
        """Covariances over (site, site, signed lag), and each observation's site in that table.

        The table has at least the `used` sites. That of a small network has all, and is kept.
        """
        observed, kept = self.conditioning.points, self._whole_table
        if kept is not None and kept.shape[2] > 2 * max_lag:
            return kept, observed.site
        if is_whole := len(observed.sites) ** 2 * (2 * max_lag + 1) <= _MAX_WHOLE_TABLE_CELLS:
            used = np.arange(len(observed.sites))
        sites = observed.sites.take(used)
        distinct, where = np.unique(sites.distances(sites), return_inverse=True)
        table = tabulate(self.covariance, distinct, np.arange(max_lag + 1))
        table = np.ascontiguousarray(table[:, np.abs(np.arange(-max_lag, max_lag + 1))][where])
        if is_whole:
            self._whole_table = table
        return table, np.searchsorted(used, np.arange(len(observed.sites)))[observed.site]


def tabulate(covariance: Similarity, distances: Floats, lags: Array) -> Floats:
    """The covariance by (distance, lag)."""
    return np.broadcast_to(covariance(distances[:, None], 1.0 * lags), (len(distances), len(lags)))


def _solve_bordered(
    lower: Floats, c: Floats, design: Floats, terms: Floats, found: Array
) -> tuple[Floats, Floats]:
    """Solve [Σ F; Fᵀ 0] [w; μ] = [c; f], for w and the kriging variance minus the sill.

    `lower` is the lower triangle of Σ, `design` is F and `terms` is f. A slot in which no neighbour
    was `found` gets the weight 0.
    """
    size, width = design.shape[1:]
    both = found[:, :, None] & found[:, None, :]
    design = design * found[:, :, None]
    system = np.zeros((len(c), size + width, size + width))
    symmetric = np.where(np.tri(size, dtype=bool), lower, lower.transpose(0, 2, 1))
    system[:, :size, :size] = np.where(both, symmetric, np.eye(size))
    system[:, :size, size:], system[:, size:, :size] = design, design.transpose(0, 2, 1)
    right = np.hstack([c, terms])
    solution = np.linalg.solve(system, right[..., None])[..., 0]
    return np.asarray(solution[:, :size], float), -np.sum(solution * right, axis=1)
