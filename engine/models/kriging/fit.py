"""A fitted kriging model: prediction, simulation and tests of its parameters."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from engine.covariance.empirical.variogram import SampleVariogram
from engine.covariance.families.classical import Covariance, Spatial
from engine.covariance.families.geometry import LocalAxes
from engine.covariance.likelihood.maximisation import CovarianceEstimate
from engine.covariance.likelihood.tapering import Taper
from engine.covariance.likelihood.wald import WaldTest, wald_test
from engine.covariance.parameters import parameter_values
from engine.data.points import Points
from engine.data.space.geometry import Sites
from engine.data.units import Units
from engine.errors import InputError
from engine.folds.scheme import instead_of_loo
from engine.models.contract import Fit
from engine.models.distributions import back_transformed, bounded
from engine.models.kriging.batch.predictor import KrigingBatch
from engine.models.kriging.batch.weights import WeightSolver
from engine.models.kriging.dense import dense_left_out, dense_products
from engine.models.kriging.equations import ConditioningData, solve
from engine.models.kriging.known_errors import KnownErrors
from engine.models.kriging.local import local_products
from engine.models.kriging.neighbourhoods import Neighbourhood, neighbours_of
from engine.models.kriging.same_time import SameTimeKriging
from engine.models.kriging.simulation import simulate_field, union
from engine.models.kriging.tapered import tapered_products
from engine.models.kriging.trend import Trend
from engine.models.prediction import Outcome, Prediction
from engine.models.spatial_covariance import SpatialCovariance, of_kriging
from engine.numerics.arrays import Flags, Floats

TREND_LEAKS_LEFT_OUT = (
    "The trend model draws on nearby values, so a single value left out would still be in its "
    "neighbours' residuals."
)

_MAX_SITES_IN_ONE_TABLE = 200


@dataclass(frozen=True)
class SearchNeighbourhood:
    """The rule that chooses the observations from which a target is kriged.

    Attributes
    ----------
    kind : {"correlated", "staged", "octant", "past", "tapered"}
        The most correlated values; the nearest sites and then times; equally many from each
        space-time octant; earlier values only; or all values under a taper.
    count : int or None
        The number of neighbours. None means all.
    times_per_site : int
        How many times each site contributes to a staged neighbourhood.
    taper : Taper
        The taper of a tapered neighbourhood.
    """

    kind: Neighbourhood
    count: int | None
    times_per_site: int
    taper: Taper

    def same_time(self, conditioning: ConditioningData) -> SameTimeKriging | None:
        """The quick way for a purely spatial covariance, where it applies."""
        if self.kind != "correlated" or not self.count or not SameTimeKriging.suits(conditioning):
            return None
        return SameTimeKriging(conditioning, self.count)

    def products(
        self, conditioning: ConditioningData, targets: Points, leave_out: bool = False
    ) -> Iterator[tuple[slice, Floats, list[str]]]:
        """For batches of targets: their rows, the inner products of (c, z, F), and any problems."""
        if self.kind == "tapered":
            return tapered_products(conditioning, targets, self.taper)
        if self.count is None:
            return dense_products(conditioning, targets)
        return local_products(
            conditioning,
            targets,
            neighbours_of(
                conditioning, targets, self.kind, self.count, self.times_per_site, leave_out
            ),
        )


@dataclass(frozen=True, kw_only=True)
class KrigingFit(Fit):
    """A fitted kriging model, as all the kriging presets return it.

    It has the attributes and methods of `Fit`, and those below.

    Attributes
    ----------
    estimate : CovarianceEstimate
        The covariance, with the bounds and the uncertainty of its parameters.
    sample : SampleVariogram
        The sample variogram of the trend's residuals.
    units : Units
        The units of those residuals, and so of the covariance.
    mean : Trend
        The transform, the offset and the trend.
    compass : LocalAxes
        The local east, north and altitude axes on which directions are measured.
    reach : SearchNeighbourhood
        The search neighbourhood.
    is_smooth : bool
        Whether predictions are of the smooth field, without the noise of a measurement.
    columns : ndarray
        For each observation, its residual and then the trend's terms.
    sites : Sites
        The observed sites on the local axes.
    errors : KnownErrors or None
        The known errors of the measurements, if the data have a column of them.

    Notes
    -----
    Let z be the neighbours' values, Σ their covariance matrix, c their covariances with the target,
    F their trend terms and f the target's. With r = f − FᵀΣ⁻¹c,

        mean     = cᵀΣ⁻¹z + rᵀ (FᵀΣ⁻¹F)⁻¹ FᵀΣ⁻¹z
        variance = C(0, 0) − cᵀΣ⁻¹c + rᵀ (FᵀΣ⁻¹F)⁻¹ r

    Simple kriging has no F, and ordinary kriging has a column of ones.

    References
    ----------
    Gräler, Pebesma and Heuvelink (2016), Spatio-temporal interpolation using gstat, The R Journal
    8(1).

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(time=slice(30), site=slice(20))
    >>> joint = engine.Component(shape="exponential", sill=300, range=200, nugget=20)
    >>> covariance = engine.Metric(joint=joint, anisotropy=150)
    >>> fit = engine.make_model("metric", covariance=covariance, neighbours=10).fit(data)
    >>> left_out = fit.predict_left_out(data)
    >>> round(abs(left_out.mean - data["value"]).mean().item(), 1)
    5.7
    """

    estimate: CovarianceEstimate
    sample: SampleVariogram
    units: Units
    mean: Trend
    compass: LocalAxes
    reach: SearchNeighbourhood
    is_smooth: bool
    columns: Floats
    sites: Sites
    errors: KnownErrors | None = None

    @property
    def covariance(self) -> Covariance:
        """The covariance that was fitted or given."""
        return self.estimate.covariance

    @property
    def is_costly(self) -> bool:
        """Whether a space-time covariance was estimated by a likelihood."""
        return bool(self.estimate.limits) and not isinstance(self.covariance, Spatial)

    def with_data(self, data: xr.Dataset) -> Self:
        data = self.mean.settings.with_known_lags(data)[0]
        fit, mean = super().with_data(data), self.mean.with_data(data)
        return replace(
            fit,
            mean=mean,
            columns=mean.columns(data, fit.observations),
            sites=self.compass.sites(data),
            errors=self.errors and self.errors.with_data(data, fit.observations),
        )

    def batch_predictor(self, targets: xr.Dataset) -> KrigingBatch:
        return KrigingBatch(self, targets)

    def spatial_covariances(self) -> list[SpatialCovariance]:
        return of_kriging(self)

    def wald_test(self, simpler: "KrigingFit | Mapping[str, float]") -> WaldTest:
        """Test whether some covariance parameters have given values.

        Parameters
        ----------
        simpler : KrigingFit or mapping of str to float
            The values under the null hypothesis, by the names in `parameter_table`; or a fit of the
            same model in which those parameters were fixed.

        Returns
        -------
        WaldTest
            The statistic and its p-value.

        Raises
        ------
        InputError
            If the simpler fit is not nested in this one, or the estimator gives no standard errors.
        """
        if isinstance(simpler, KrigingFit):
            values = parameter_values(self.covariance)
            simpler_values = parameter_values(simpler.covariance)
            free = set(simpler.estimate.limits)
            is_nested = (
                type(simpler.covariance) is type(self.covariance)
                and values.keys() == simpler_values.keys()
                and free < set(self.estimate.limits)
            )
            if not is_nested or any(
                values[n] != simpler_values[n] for n in values.keys() - self.estimate.limits
            ):
                raise InputError("The simpler model must be this one with more parameters fixed.")
            simpler = {
                name: simpler_values[name] for name in self.estimate.limits if name not in free
            }
        return wald_test(self.estimate, simpler)

    def simulate(
        self, targets: xr.Dataset, count: int = 1, seed: int = 0, *, conditional: bool = False
    ) -> xr.DataArray:
        """Simulate measurements around the fitted trend.

        Up to 3,000 points are simulated exactly, and more by Vecchia's approximation.

        Parameters
        ----------
        targets : xarray.Dataset
            The places and times, from `make_targets` or as part of a data set.
        count : int, default 1
            The number of draws.
        seed : int, default 0
            The seed of the random numbers.
        conditional : bool, default False
            Whether the draws pass through the data. Each is then the kriged field plus the kriging
            error of an unconditional draw. Past-only kriging conditions on earlier values alone.
            The draws pass only near values that have known errors.

        Returns
        -------
        xarray.DataArray
            Values over (draw, time, site), on the data's own scale.
        """
        if not (draws := self._draws(targets, count, seed)).size:
            return draws
        points = self.observations.frame.points(targets, self._cells(targets, None))
        mean, terms, problems = self.mean.at(targets, points)
        random = np.random.default_rng(seed)
        placed = replace(points, sites=self.compass.sites(targets))
        observed = self._observed
        if conditional:
            joint, place = union(observed, placed)
            at_data, field = np.split(
                simulate_field(self.covariance, joint, count, random)[place], [len(observed)]
            )
            if self.errors:
                at_data += np.sqrt(self.errors.variances)[:, None] * random.normal(
                    size=at_data.shape
                )
            exact = replace(self, is_smooth=False)
            for draw in range(count):
                differences = np.column_stack(
                    [self.columns[:, 0] - at_data[:, draw], self.columns[:, 1:]]
                )
                correction, _, unsolved = replace(exact, columns=differences).krige(placed, terms)
                field[:, draw] += correction
                problems += unsolved
        else:
            distinct, place = union(placed, placed.take(slice(0)))
            field = simulate_field(self.covariance, distinct, count, random)[place]
        if problems:
            raise InputError(" ".join(dict.fromkeys(problems)))
        values = mean + field.T
        if self.errors:
            sd = np.sqrt(self.errors.at(targets, points, values))
            values += sd * random.normal(size=values.shape)
        draws.values[:, points.row, points.site] = self.mean.transform.undo(values)
        return draws

    @property
    def _observed(self) -> Points:
        return replace(self.observations.points, sites=self.sites)

    def trend(self, targets: xr.Dataset, points: Points) -> Floats:
        return self.mean.transform.undo(self.mean.at(targets, points)[0])

    def _predict(self, targets: xr.Dataset, points: Points, leave_out: bool = False) -> Outcome:
        trend, terms, problems = self.mean.at(targets, points)
        placed = replace(points, sites=self.compass.sites(targets))
        mean, variance, unsolved = self.krige(placed, terms, leave_out)
        variance += self.added_variance(targets, points, mean + trend)
        distribution = back_transformed(mean + trend, variance, self.mean.transform)
        return distribution, tuple(dict.fromkeys(problems + unsolved))

    def predict_without(
        self, hidden: Flags, targets: xr.Dataset, where: Flags
    ) -> Prediction | None:
        if self.mean.base or self.errors or isinstance(self.covariance, Spatial):
            return None
        if hidden.all() or len(hidden) > _MAX_SITES_IN_ONE_TABLE:
            return None
        targets = targets.drop_vars("value", errors="ignore")
        points = self.observations.frame.points(targets, where)
        trend, terms, problems = self.mean.at(targets, points)
        placed = self._warped(replace(points, sites=self.compass.sites(targets)))
        mean, variance = np.full((2, len(points)), np.nan)
        for part in self._solver.weights_without(hidden, placed, terms[:, self.mean.estimated]):
            mean[part.targets] = part.mean_of(self.columns[:, 0])
            variance[part.targets] = part.variance
        if problems or np.isnan(mean).any():
            return None  # the general way names the cause
        distribution = back_transformed(mean + trend, variance, self.mean.transform)
        return Prediction(targets, points, bounded(distribution, self.bounds))

    @cached_property
    def _solver(self) -> WeightSolver:
        return WeightSolver(self, self.warped(self.sites), np.unique(self.observations.points.step))

    def _predict_left_out(self, targets: xr.Dataset, points: Points, values: Floats) -> Outcome:
        if self.reach.kind == "tapered":
            raise InputError("Tapered kriging cannot leave single values out.")
        if self.mean.cross_fitted is not None:
            raise InputError(f"{TREND_LEAKS_LEFT_OUT} {instead_of_loo(targets)}")
        if self.reach.count is not None:
            return self._predict(targets, points, leave_out=True)
        trend, _, problems = self.mean.at(targets, points)
        index = self.observations.points.latest_before(replace(points, step=points.step + 1e-9))
        mean, variance = dense_left_out(self.known, index)
        variance += self.added_variance(targets, points, mean + trend)
        return back_transformed(mean + trend, variance, self.mean.transform), tuple(problems)

    def added_variance(self, targets: xr.Dataset, points: Points, mean: Floats) -> Floats:
        """Compute the variance that a prediction has beside the kriging variance.

        It is that of the target's known error, unless the smooth field is predicted; and that of
        extrapolating a trend model that interpolates to a time without values.

        Parameters
        ----------
        targets : xarray.Dataset
            The places and times, with the data's column of errors if they have one.
        points : Points
            The cells of `targets` to predict.
        mean : ndarray
            The prediction at each point, on the transformed scale.

        Returns
        -------
        ndarray
            The variances on that scale.
        """
        variance = np.zeros(len(points))
        if self.errors and not self.is_smooth:
            variance += self.errors.at(targets, points, mean)
        if self.mean.cross_fitted:
            variance += self.mean.cross_fitted.extrapolation_variance(points)
        return variance

    @property
    def known(self) -> ConditioningData:
        """The conditioning data, from which the kriging equations are built."""
        columns = np.column_stack([self.columns[:, 0], self.columns[:, 1:][:, self.mean.estimated]])
        noise = self.covariance.noise if self.is_smooth else 0.0
        return ConditioningData(
            self.covariance,
            self._warped(self._observed),
            np.ascontiguousarray(columns),
            noise,
            self.errors.variances if self.errors else None,
        )

    def krige(
        self, points: Points, terms: Floats, leave_out: bool = False
    ) -> tuple[Floats, Floats, list[str]]:
        """Krige the residual field, on the transformed scale.

        Parameters
        ----------
        points : Points
            The targets, with their sites on the local axes of `compass`.
        terms : ndarray
            The trend's terms, with a row for each point.
        leave_out : bool, default False
            Whether local kriging leaves out an observation at the target itself.

        Returns
        -------
        mean, variance : ndarray
            The kriging predictor and variance at each point.
        problems : list of str
            The reasons for any NaN.
        """
        conditioning, points = self.known, self._warped(points)
        terms = terms[:, self.mean.estimated]
        (mean, variance), problems = np.full((2, len(points)), np.nan), []
        if not leave_out and (same_time := self.reach.same_time(conditioning)):
            mean, variance = same_time.krige(points, terms)
        if (remaining := np.flatnonzero(np.isnan(mean))).size:
            sill = self.covariance.variance - conditioning.noise
            batches = self.reach.products(conditioning, points.take(remaining), leave_out)
            for rows, products, unsolved in batches:
                at = remaining[rows]
                mean[at], variance[at], invalid = solve(products, terms[at], sill)
                problems += unsolved + invalid
        return mean, variance, problems

    def _warped(self, points: Points) -> Points:
        return replace(points, sites=self.warped(points.sites))

    def warped(self, sites: Sites) -> Sites:
        """Transform sites to the coordinates in which the covariance is isotropic.

        Parameters
        ----------
        sites : Sites
            Sites on the local axes of `compass`.

        Returns
        -------
        Sites
            The same sites, with any geometric anisotropy and altitude scale applied.
        """
        geometry, positions = self.covariance.geometry, sites.positions
        return Sites(sites.ids, geometry.warp(positions) if geometry else positions[:, :3])
