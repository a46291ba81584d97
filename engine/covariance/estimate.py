"""From residuals to a covariance, by any estimator."""

from collections.abc import Mapping
from dataclasses import replace
from math import isclose

import numpy as np
import xarray as xr

from engine.covariance.empirical.anisotropy import working_anisotropy
from engine.covariance.empirical.variogram import SampleVariogram
from engine.covariance.estimators import ESTIMATORS, Estimation
from engine.covariance.families.classical import Covariance, Metric, Separable, Spatial
from engine.covariance.families.geometry import Compass, Geometry
from engine.covariance.families.shapes import Component
from engine.covariance.least_squares.fit import (
    fit_variogram,
    scales_of,
    structure_notes,
    weighted_mse,
)
from engine.covariance.least_squares.refinement import refine
from engine.covariance.least_squares.weights import WeightedBins
from engine.covariance.likelihood.exact import Gaussian, Kronecker
from engine.covariance.likelihood.maximisation import Estimate, maximise
from engine.covariance.likelihood.pairwise import Pairs, Pairwise
from engine.covariance.likelihood.separations import Objective
from engine.covariance.likelihood.vecchia import Vecchia, predecessors
from engine.covariance.likelihood.velocity_starts import set_in_motion
from engine.covariance.parameters import Vector, numbers_of
from engine.data.geometry import usual_spacing
from engine.data.points import Points
from engine.data.steps import are_whole
from engine.errors import listing
from engine.numerics.arrays import Floats

_PAIRWISE = {"pairwise": "marginal", "conditional": "conditional", "difference": "difference"}
# The entries of Vecchia's small matrices, for regular and for irregular times.
_MAX_ENTRIES, _MAX_IRREGULAR_ENTRIES = 40_000_000, 1_000_000
_MAX_PAIRED_SITES, _PILOT_VALUES, _PILOT_NEIGHBOURS = 500, 3_000, 20
_GIVEN = "No fold estimates this covariance again. If it came from these data, that flatters."


class Problem:
    """Values and their trend's terms as `columns`, at `points` that are ordered by site and time.

    `residuals` is the data set of the values less their trend, and the first column holds those.
    """

    def __init__(
        self,
        settings: Estimation,
        residuals: xr.Dataset,
        points: Points,
        columns: Floats,
        compass: Compass,
    ) -> None:
        self.settings, self.compass, self.columns = settings, compass, columns
        self.points = replace(points, sites=compass.sites(residuals))
        self.sample: SampleVariogram = settings.bins.sample(residuals)
        height = float(np.std(self.points.sites.positions[:, 3])) or 1.0
        self.scales = replace(scales_of(self.sample), dimensions=compass.dimensions, height=height)
        self.notes: list[str] = []

    def estimate(
        self, family: str, shapes: Mapping[str, str], structures: Mapping[str, int]
    ) -> Estimate:
        """Fit the variogram, and go on from there with directions or a likelihood."""
        settings, geometry = self.settings, self._first_geometry()
        fixed = {k: v for k, v in settings.fixed.items() if not k.startswith("geometry.")}
        bounds = {k: v for k, v in settings.bounds.items() if not k.startswith("geometry.")}
        is_final = settings.estimator == "least-squares" and geometry is None
        first = fit_variogram(
            replace(self.sample, dimensions=self.compass.dimensions),
            family,
            **shapes,
            structures=structures,
            weights=settings.weights,
            fixed=settings.fixed if is_final else fixed,
            bounds=settings.bounds if is_final else bounds,
        )
        if is_final:
            return Estimate(
                first.covariance, first.weighted_mse, "weighted MSE", first.converged, first.notes
            )
        start = first.covariance.replace(geometry=geometry)
        found = self._finish(start, Vector(start, self.scales, settings.fixed, settings.bounds))
        # A likelihood may find some structure by chance, among the few sites that are closer.
        near = max(self.scales.near, 2 * usual_spacing(self.points.sites.positions[:, :3]))
        scales = replace(self.scales, near=min(near, self.scales.far / 2))
        notes = (*self.notes, *found.notes, *structure_notes(found.covariance, scales))
        return _turned(replace(found, notes=notes), {*settings.fixed, *settings.bounds})

    def evaluate(self, covariance: Covariance) -> Estimate:
        """The objective at a given covariance."""
        covariance.check_valid(self.compass.dimensions)
        self.notes.append(_GIVEN)
        if unmet := self._unmet(covariance):
            self.notes.append(f"The covariance is given, so it does not follow {listing(unmet)}.")
        if self.settings.estimator == "least-squares" and covariance.geometry is None:
            return Estimate(
                covariance,
                weighted_mse(self.sample, covariance, self.settings.weights),
                "weighted MSE",
                notes=tuple(self.notes),
            )
        found = self._finish(
            covariance, Vector(covariance, self.scales, numbers_of(covariance), {})
        )
        return Estimate(covariance, found.objective, found.objective_name, notes=tuple(self.notes))

    def _unmet(self, covariance: Covariance) -> list[str]:
        """The settings that a given covariance is at odds with."""
        settings, numbers = self.settings, numbers_of(covariance)
        is_met = {
            "fixed": all(
                isclose(numbers.get(name, np.nan), value) for name, value in settings.fixed.items()
            ),
            "bounds": all(
                low <= numbers.get(name, np.nan) <= high
                for name, (low, high) in settings.bounds.items()
            ),
            "directional": not settings.directional or "geometry.ratio" in numbers,
            "drift": not settings.drift or _drifts(covariance),
        }
        return [name for name, met in is_met.items() if not met]

    def _first_geometry(self) -> Geometry | None:
        parts = {
            **({"ratio": 1.1, "angle": 30.0} if self.settings.directional else {}),
            **(
                {"velocity_east": 0.0, "velocity_north": 0.0, "drifting_share": 0.2}
                if self.settings.drift
                else {}
            ),
            **(
                {"altitude_scale": 0.1 * self.scales.far / self.scales.height}
                if self.compass.altitude
                else {}
            ),
        }
        return Geometry(**parts) if parts else None

    def _finish(self, start: Covariance, vector: Vector) -> Estimate:
        if self.settings.estimator == "least-squares":
            return self._least_squares(start, vector)
        if self.settings.estimator == "vecchia":
            start = self._pilot(start, vector)
        name, objective = ESTIMATORS[self.settings.estimator][1], self._objective(start)

        def cost(covariance: Covariance) -> float:
            try:
                return -objective.evaluate(objective.separations.covariances(covariance))[0]
            except np.linalg.LinAlgError:
                return np.inf

        start = set_in_motion(
            start,
            vector,
            self.scales.far,
            lambda c, v: maximise(objective, v, c, name, 0).covariance,
            cost,
        )
        found = maximise(objective, vector, start, name, self.columns.shape[1] - 1)
        if isinstance(objective, Pairwise) and start.family in (
            "product-sum",
            "sum-metric",
            "simple-sum-metric",
        ):
            self.notes.append(
                "Standard errors come from variation over time, so those of the lasting "
                "spatial part are too small."
            )
        return found

    def _least_squares(self, start: Covariance, vector: Vector) -> Estimate:
        """Distance bins hide directions, so here each pair of sites at each lag is a bin."""
        pairs = self._pairs(start, self._pair_distance(start), float(self.sample.lag_edges[-1]))
        apart, anisotropy = pairs.separations, working_anisotropy(self.sample)[0]
        bins = WeightedBins.weighed(
            apart.distance[1:],
            apart.lag[1:],
            pairs.gamma,
            pairs.sums[0, 1:],
            self.settings.weights,
            anisotropy,
            self.sample.edges[1] / 4,
        )

        def residuals(covariance: Covariance) -> Floats:
            table = apart.covariances(covariance)
            return bins.residuals(table[0] - table[1:])

        start = set_in_motion(
            start,
            vector,
            self.scales.far,
            lambda c, v: v.final(refine(v, [c], residuals)[0]),
            lambda c: float(np.sum(residuals(c) ** 2)),
        )
        x, converged = refine(vector, [start], residuals)
        notes = (*vector.bound_notes(x), *["The search did not converge."] * (not converged))
        mse = float(np.mean(residuals(covariance := vector.final(x)) ** 2))
        return Estimate(covariance, mse, "weighted MSE by pairs of sites", converged, notes)

    def _objective(self, start: Covariance) -> Objective:
        settings, cutoff, directed = self.settings, float(self.sample.edges[-1]), _drifts(start)
        if settings.estimator in _PAIRWISE:
            lag = 4 if settings.max_lag is None else settings.max_lag
            return Pairwise(
                self._pairs(start, self._pair_distance(start), lag),
                _PAIRWISE[settings.estimator],
            )
        if settings.estimator == "vecchia":
            return self._vecchia(start)
        order, reml = np.argsort(self.points.step, kind="stable"), settings.estimator == "reml"
        points, columns = self.points.take(order), self.columns[order]
        taper = settings.taper(cutoff) if settings.estimator == "tapered" else None
        if taper:
            self.notes.append(
                "A taper shorter than the range inflates the ranges; it is best kriged "
                "with the same taper."
            )
        times = len(np.unique(points.step))
        if (
            isinstance(start, Separable)
            and not (taper or directed)
            and times * len(points.sites) == len(points)
            and max(times, len(points.sites)) <= 3_000
        ):
            return Kronecker(points, columns, reml)
        reach = 0 if isinstance(start, Spatial) else taper.lag if taper else np.inf
        return Gaussian(points, columns, reach, directed, reml, taper)

    def _pair_distance(self, start: Covariance) -> float:
        """Drift shows in pairs as far apart as it travels in a step, so it gets a longer reach."""
        return self.settings.max_distance or self.scales.far * (3 if _drifts(start) else 1)

    def _pairs(self, start: Covariance, distance: float, lag: float) -> Pairs:
        count = len(self.points.sites)
        used = np.random.default_rng(0).permutation(count)[self.points.site] < _MAX_PAIRED_SITES
        order = np.flatnonzero(used)[np.argsort(self.points.step[used], kind="stable")]
        points = self.points.take(order)
        sites, site = np.unique(points.site, return_inverse=True)
        points = replace(points, sites=points.sites.take(sites), site=site)
        pairs = Pairs.within(
            points,
            self.columns[order, 0],
            distance,
            0 if isinstance(start, Spatial) else lag,
            _drifts(start),
        )
        if count > _MAX_PAIRED_SITES or pairs.stride > 1:
            self.notes.append(f"The estimate uses a random {len(pairs.index):,} of the pairs.")
        return pairs

    def _pilot(self, start: Covariance, vector: Vector) -> Covariance:
        """A start by which to pick Vecchia's neighbours. A poor variogram fit would pick them from
        one site or one time alone, and the likelihood could then never correct it.
        """
        if _drifts(start) or isinstance(start, Spatial) or not vector.names:
            return start
        spacing = usual_spacing(self.points.sites.positions[:, :3])
        even = Metric(
            joint=Component(shape="cauchy", smoothness=1, sill=1, range=spacing),
            anisotropy=2 * spacing,
        )
        members = predecessors(
            self.points, even, min(self.settings.vecchia_neighbours, _PILOT_NEIGHBOURS)
        )
        some = np.sort(np.random.default_rng(0).permutation(len(members))[:_PILOT_VALUES])
        pilot = Vecchia(self.points, self.columns, members[some], directed=False)
        return maximise(pilot, vector, start, "", 0).covariance

    def _vecchia(self, start: Covariance) -> Vecchia:
        members = predecessors(self.points, start, self.settings.vecchia_neighbours, hedged=True)
        entries = _MAX_ENTRIES if are_whole(self.points.step) else _MAX_IRREGULAR_ENTRIES
        if len(members) > (rows := 2 * entries // members.shape[1] ** 2):
            members = members[np.sort(np.random.default_rng(0).permutation(len(members))[:rows])]
            self.notes.append(f"The likelihood is that of a random {rows:,} of the values.")
        return Vecchia(self.points, self.columns, members, _drifts(start))


def _drifts(covariance: Covariance) -> bool:
    return covariance.geometry is not None and covariance.geometry.drifts


def _turned(estimate: Estimate, constrained: set[str]) -> Estimate:
    """The same ellipse, described by a ratio of at least 1 and an angle from 0 to 180."""
    geometry = estimate.covariance.geometry
    if (
        geometry is None
        or geometry.ratio is None
        or constrained & {"geometry.ratio", "geometry.angle"}
    ):
        return estimate
    ratio, spread = geometry.ratio, estimate.uncertainty
    turned = geometry.replace(
        ratio=max(ratio, 1 / ratio), angle=((geometry.angle or 0) + 90 * (ratio < 1)) % 180
    )
    slopes = np.where((spread.index == "geometry.ratio") & (ratio < 1), -1 / ratio**2, 1.0)
    return replace(
        estimate,
        covariance=estimate.covariance.replace(geometry=turned),
        uncertainty=spread * np.outer(slopes, slopes),
    )
