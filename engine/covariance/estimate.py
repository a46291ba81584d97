"""Estimating a covariance from residuals, by any of the estimators."""

from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from math import isclose

import numpy as np
import xarray as xr

from engine.covariance.empirical.anisotropy import working_anisotropy
from engine.covariance.empirical.variogram import SampleVariogram
from engine.covariance.estimators import ESTIMATORS, EstimatorSettings
from engine.covariance.families.classical import Covariance, Metric, Separable, Spatial
from engine.covariance.families.geometry import Geometry, LocalAxes
from engine.covariance.families.shapes import Component
from engine.covariance.least_squares.fit import (
    VariogramFit,
    fit_variogram,
    scales_of,
    structure_notes,
    weighted_mse,
)
from engine.covariance.least_squares.leave_one_out import leave_one_out_mse
from engine.covariance.least_squares.refinement import refine
from engine.covariance.least_squares.weights import WeightedBins
from engine.covariance.likelihood.exact import ExactLikelihood, KroneckerLikelihood
from engine.covariance.likelihood.maximisation import CovarianceEstimate, maximise
from engine.covariance.likelihood.pairwise import Pairs, PairwiseKind, PairwiseLikelihood
from engine.covariance.likelihood.separations import Objective
from engine.covariance.likelihood.vecchia import VecchiaLikelihood, conditioning_sets
from engine.covariance.likelihood.velocity_starts import initial_velocity
from engine.covariance.parameters import ParameterVector, parameter_values
from engine.data.dataset import is_survey, values_of
from engine.data.points import Points
from engine.data.space.geometry import median_spacing
from engine.data.time.steps import are_whole
from engine.errors import InputError, listing
from engine.numerics.arrays import Floats, Integers

_PAIRWISE_KINDS: dict[str, PairwiseKind] = {
    "pairwise": "marginal",
    "conditional": "conditional",
    "difference": "difference",
}
# Limits on the total entries of Vecchia's small matrices, for regular and for irregular times.
_MAX_ENTRIES, _MAX_IRREGULAR_ENTRIES = 40_000_000, 1_000_000
_MAX_PAIRED_SITES = 500
_MAX_KRONECKER_SIZE = 3_000
_PILOT_VALUES, _PILOT_NEIGHBOURS = 3_000, 20
_MIN_CORRECTED_SHARE = 1e-3
_RIVAL_SHAPES = ("exponential", "spherical")
_GIVEN_COVARIANCE_NOTE = (
    "No fold estimates this covariance again. If it came from these data, scores are optimistic."
)


class EstimationProblem:
    """The data and the settings from which a covariance is estimated.

    `residuals` is the data set of the values minus their trend, and `points` are its observed
    points, ordered by site and time. `columns` has a row for each point: the residual, and then the
    terms of the trend. `axes` gives the coordinates in which directions are measured.
    `error_variances` are the known variances of the points' measurement errors, which the
    covariance is not to include. Here "auto" means least squares; `checked_estimate` goes on.
    """

    def __init__(
        self,
        settings: EstimatorSettings,
        residuals: xr.Dataset,
        points: Points,
        columns: Floats,
        axes: LocalAxes,
        error_variances: Floats | None = None,
    ) -> None:
        self.settings, self.axes, self.columns = settings, axes, columns
        self.points = replace(points, sites=axes.sites(residuals))
        self.error_variances = error_variances
        self.estimator: str = (
            "least-squares" if settings.estimator == "auto" else settings.estimator
        )
        self.max_values: int | None = None
        self.sample: SampleVariogram = settings.bins.sample(residuals)
        altitude_sd = float(np.std(self.points.sites.positions[:, 3])) or 1.0
        self.scales = replace(
            scales_of(self.sample), dimensions=axes.dimensions, altitude_sd=altitude_sd
        )
        if error_variances is not None:
            table = values_of(points.laid_on(residuals, error_variances))
            corrected = settings.bins.sample(residuals, table)
            # Where the errors explain all variation, a trace is left so that there is a fit.
            floor = _MIN_CORRECTED_SHARE * self.sample.gamma
            self.sample = replace(corrected, gamma=np.maximum(corrected.gamma, floor))
        self.is_survey = is_survey(residuals)
        self.notes: list[str] = []

    def by(self, estimator: str, max_values: int) -> "EstimationProblem":
        """The same problem for another estimator. Vecchia's uses at most `max_values` values."""
        other = copy(self)
        other.estimator, other.max_values, other.notes = estimator, max_values, []
        return other

    def estimate(
        self, family: str, shapes: Mapping[str, str], structures: Mapping[str, int]
    ) -> CovarianceEstimate:
        """Estimate a covariance of a family, with the given shapes and numbers of structures.

        The fit to the sample variogram is the result of plain least squares. For a likelihood, or
        with a geometry, it is the starting point. In a survey, the automatic shape is the one with
        the lowest leave-one-out error, of the closest fit and the `_RIVAL_SHAPES`.
        """
        settings, geometry = self.settings, self._initial_geometry()
        fixed = {k: v for k, v in settings.fixed.items() if not k.startswith("geometry.")}
        bounds = {k: v for k, v in settings.bounds.items() if not k.startswith("geometry.")}
        is_final = self.estimator == "least-squares" and geometry is None

        def fit_with(shapes: Mapping[str, str]) -> VariogramFit:
            return fit_variogram(
                replace(self.sample, dimensions=self.axes.dimensions),
                family,
                **shapes,
                structures=structures,
                weights=settings.weights,
                fixed=settings.fixed if is_final else fixed,
                bounds=settings.bounds if is_final else bounds,
            )

        fits = [fit_with(shapes)]
        if self.is_survey and shapes == {"space": "auto"}:
            for shape in _RIVAL_SHAPES:
                with suppress(InputError):  # a fixed parameter belongs to another shape
                    fits.append(fit_with({"space": shape}))
        variogram_fit = min(fits, key=self._leave_one_out_mse) if fits[1:] else fits[0]
        if is_final:
            return CovarianceEstimate(
                variogram_fit.covariance,
                variogram_fit.weighted_mse,
                "weighted MSE",
                variogram_fit.converged,
                variogram_fit.notes,
            )
        start = variogram_fit.covariance.replace(geometry=geometry)
        estimate = self._optimise(
            start, ParameterVector(start, self.scales, settings.fixed, settings.bounds)
        )
        # Judge the structure at twice the usual spacing of the sites or more: among the few sites
        # that are closer, a likelihood may find some by chance.
        near = max(self.scales.near, 2 * median_spacing(self.points.sites.positions[:, :3]))
        scales = replace(self.scales, near=min(near, self.scales.far / 2))
        notes = (*self.notes, *estimate.notes, *structure_notes(estimate.covariance, scales))
        return _canonical_anisotropy(
            replace(estimate, notes=notes), {*settings.fixed, *settings.bounds}
        )

    def _leave_one_out_mse(self, fit: VariogramFit) -> float:
        positions = self.points.sites.positions[self.points.site, :3]
        return leave_one_out_mse(
            fit.covariance, positions, self.columns[:, 0], self.error_variances
        )

    def _error_variances_in(self, order: Integers) -> Floats | None:
        return None if self.error_variances is None else self.error_variances[order]

    def evaluate(self, covariance: Covariance) -> CovarianceEstimate:
        """Evaluate the objective at a given covariance, without estimating anything."""
        covariance.check_valid(self.axes.dimensions)
        self.notes.append(_GIVEN_COVARIANCE_NOTE)
        if unmet := self._unmet_settings(covariance):
            self.notes.append(f"The covariance is given, so it does not follow {listing(unmet)}.")
        if self.estimator == "least-squares" and covariance.geometry is None:
            return CovarianceEstimate(
                covariance,
                weighted_mse(self.sample, covariance, self.settings.weights),
                "weighted MSE",
                notes=tuple(self.notes),
            )
        estimate = self._optimise(
            covariance, ParameterVector(covariance, self.scales, parameter_values(covariance), {})
        )
        return CovarianceEstimate(
            covariance, estimate.objective, estimate.objective_name, notes=tuple(self.notes)
        )

    def _unmet_settings(self, covariance: Covariance) -> list[str]:
        """The names of the settings that a given covariance contradicts."""
        settings = self.settings
        values = parameter_values(covariance)
        is_met = {
            "fixed": all(
                isclose(values.get(name, np.nan), value) for name, value in settings.fixed.items()
            ),
            "bounds": all(
                low <= values.get(name, np.nan) <= high
                for name, (low, high) in settings.bounds.items()
            ),
            "directional": not settings.directional or "geometry.ratio" in values,
            "drift": not settings.drift or _drifts(covariance),
        }
        return [name for name, met in is_met.items() if not met]

    def _initial_geometry(self) -> Geometry | None:
        """Starting values for the parts of the geometry that the settings ask for."""
        parts: dict[str, float] = {}
        if self.settings.directional:
            parts |= {"ratio": 1.1, "angle": 30.0}
        if self.settings.drift:
            parts |= {"velocity_east": 0.0, "velocity_north": 0.0, "drifting_share": 0.2}
        if self.axes.altitude:
            parts["altitude_scale"] = 0.1 * self.scales.far / self.scales.altitude_sd
        return Geometry(**parts) if parts else None

    def _optimise(self, start: Covariance, vector: ParameterVector) -> CovarianceEstimate:
        """Optimise the estimator's objective over the free parameters, from `start`."""
        if self.estimator == "least-squares":
            return self._least_squares_by_pairs(start, vector)
        if self.estimator == "vecchia":
            start = self._pilot_estimate(start, vector)
        name = ESTIMATORS[self.estimator][1]
        objective = self._likelihood(start)

        def cost(covariance: Covariance) -> float:
            try:
                return -objective.evaluate(objective.separations.covariances(covariance))[0]
            except np.linalg.LinAlgError:
                return np.inf

        start = initial_velocity(
            start,
            vector,
            self.scales.far,
            lambda c, v: maximise(objective, v, c, name, 0).covariance,
            cost,
        )
        estimate = maximise(objective, vector, start, name, self.columns.shape[1] - 1)
        if isinstance(objective, PairwiseLikelihood) and start.family in (
            "product-sum",
            "sum-metric",
            "simple-sum-metric",
        ):
            self.notes.append(
                "Standard errors come from variation over time, so those of the lasting "
                "spatial part are too small."
            )
        return estimate

    def _least_squares_by_pairs(
        self, start: Covariance, vector: ParameterVector
    ) -> CovarianceEstimate:
        """Distance bins hide directions, so here each pair of sites at each lag is a bin."""
        pairs = self._pairs(start, self._pair_distance(start), float(self.sample.lag_edges[-1]))
        separations = pairs.separations
        anisotropy = working_anisotropy(self.sample)[0]
        bins = WeightedBins.from_arrays(
            separations.distance[1:],
            separations.lag[1:],
            pairs.gamma,
            pairs.sums[0, 1:],
            self.settings.weights,
            anisotropy,
            self.sample.edges[1] / 4,
        )

        def residuals(covariance: Covariance) -> Floats:
            table = separations.covariances(covariance)
            return bins.residuals(table[0] - table[1:])

        start = initial_velocity(
            start,
            vector,
            self.scales.far,
            lambda c, v: v.final(refine(v, [c], residuals)[0]),
            lambda c: float(np.sum(residuals(c) ** 2)),
        )
        x, converged = refine(vector, [start], residuals)
        notes = vector.bound_notes(x)
        if not converged:
            notes.append("The search did not converge.")
        covariance = vector.final(x)
        mse = float(np.mean(residuals(covariance) ** 2))
        return CovarianceEstimate(
            covariance, mse, "weighted MSE by pairs of sites", converged, tuple(notes)
        )

    def _likelihood(self, start: Covariance) -> Objective:
        """Build the estimator's likelihood, for covariances of the form of `start`."""
        settings = self.settings
        cutoff = float(self.sample.edges[-1])
        directed = _drifts(start)
        if self.estimator in _PAIRWISE_KINDS:
            lag = 4 if settings.max_lag is None else settings.max_lag
            return PairwiseLikelihood(
                self._pairs(start, self._pair_distance(start), lag),
                _PAIRWISE_KINDS[self.estimator],
            )
        if self.estimator == "vecchia":
            return self._vecchia(start)
        order = np.argsort(self.points.step, kind="stable")
        reml = self.estimator == "reml"
        points = self.points.take(order)
        columns = self.columns[order]
        taper = settings.taper(cutoff) if self.estimator == "tapered" else None
        if taper:
            self.notes.append(
                "A taper shorter than the range inflates the ranges; it is best kriged "
                "with the same taper."
            )
        times = len(np.unique(points.step))
        if (
            isinstance(start, Separable)
            and not (taper or directed)
            and self.error_variances is None
            and times * len(points.sites) == len(points)
            and max(times, len(points.sites)) <= _MAX_KRONECKER_SIZE
        ):
            return KroneckerLikelihood(points, columns, reml)
        support = 0 if isinstance(start, Spatial) else taper.lag if taper else np.inf
        return ExactLikelihood(
            points, columns, support, directed, reml, taper, self._error_variances_in(order)
        )

    def _pair_distance(self, start: Covariance) -> float:
        """The longest distance of a pair.

        Drift shows in pairs as far apart as the field travels in a step, so it needs a longer one.
        """
        return self.settings.max_distance or self.scales.far * (3 if _drifts(start) else 1)

    def _pairs(self, start: Covariance, distance: float, lag: float) -> Pairs:
        """The pairs of residuals within a distance and a lag, among at most 500 random sites."""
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
            self._error_variances_in(order),
        )
        if count > _MAX_PAIRED_SITES or pairs.stride > 1:
            self.notes.append(f"The estimate uses a random {len(pairs.index):,} of the pairs.")
        return pairs

    def _pilot_estimate(self, start: Covariance, vector: ParameterVector) -> Covariance:
        """A rough estimate by which to choose Vecchia's neighbours.

        A poor variogram fit would choose them from one site or one time alone, and the likelihood
        could then never correct it. The pilot's own neighbours balance space and time.
        """
        if _drifts(start) or isinstance(start, Spatial) or not vector.names:
            return start
        spacing = median_spacing(self.points.sites.positions[:, :3])
        balanced = Metric(
            joint=Component(shape="cauchy", smoothness=1, sill=1, range=spacing),
            anisotropy=2 * spacing,
        )
        blocks = conditioning_sets(
            self.points, balanced, min(self.settings.vecchia_neighbours, _PILOT_NEIGHBOURS)
        )
        count = _PILOT_VALUES if self.max_values is None else self.max_values // 4
        subsample = np.sort(np.random.default_rng(0).permutation(len(blocks))[:count])
        pilot = VecchiaLikelihood(
            self.points, self.columns, blocks[subsample], False, self.error_variances
        )
        return maximise(pilot, vector, start, "", 0).covariance

    def _vecchia(self, start: Covariance) -> VecchiaLikelihood:
        blocks = conditioning_sets(
            self.points, start, self.settings.vecchia_neighbours, multiscale=True
        )
        max_entries = _MAX_ENTRIES if are_whole(self.points.step) else _MAX_IRREGULAR_ENTRIES
        if len(blocks) > (
            rows := min(2 * max_entries // blocks.shape[1] ** 2, self.max_values or len(blocks))
        ):
            blocks = blocks[np.sort(np.random.default_rng(0).permutation(len(blocks))[:rows])]
            self.notes.append(f"The likelihood is that of a random {rows:,} of the values.")
        return VecchiaLikelihood(
            self.points, self.columns, blocks, _drifts(start), self.error_variances
        )


def _drifts(covariance: Covariance) -> bool:
    return covariance.geometry is not None and covariance.geometry.drifts


def _canonical_anisotropy(
    estimate: CovarianceEstimate, constrained: set[str]
) -> CovarianceEstimate:
    """The same ellipse, described by a ratio of at least 1 and an angle from 0 to 180."""
    geometry = estimate.covariance.geometry
    if (
        geometry is None
        or geometry.ratio is None
        or constrained & {"geometry.ratio", "geometry.angle"}
    ):
        return estimate
    ratio, uncertainty = geometry.ratio, estimate.uncertainty
    angle = (geometry.angle or 0) + (90 if ratio < 1 else 0)
    canonical = geometry.replace(ratio=max(ratio, 1 / ratio), angle=angle % 180)
    # The delta method carries the uncertainty over to the inverted ratio.
    derivatives = np.where(
        (uncertainty.index == "geometry.ratio") & (ratio < 1), -1 / ratio**2, 1.0
    )
    return replace(
        estimate,
        covariance=estimate.covariance.replace(geometry=canonical),
        uncertainty=uncertainty * np.outer(derivatives, derivatives),
    )
