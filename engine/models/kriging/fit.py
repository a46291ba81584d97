"""A fitted kriging model: prediction, simulation and tests of its parameters."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from engine.covariance.empirical.variogram import SampleVariogram
from engine.covariance.families.classical import Covariance
from engine.covariance.families.geometry import Compass
from engine.covariance.likelihood.maximisation import Estimate
from engine.covariance.likelihood.tapering import Taper
from engine.covariance.likelihood.wald import WaldTest, wald_test
from engine.covariance.parameters import numbers_of
from engine.data.geometry import Sites
from engine.data.points import Points
from engine.data.units import Units
from engine.errors import InputError
from engine.models.contract import Fit, Outcome
from engine.models.distributions import back_transformed
from engine.models.kriging.dense import dense_left_out, dense_products
from engine.models.kriging.equations import Known, solve
from engine.models.kriging.local import local_products
from engine.models.kriging.neighbourhoods import Neighbourhood, neighbours_of
from engine.models.kriging.simulation import simulate_field, union
from engine.models.kriging.tapered import tapered_products
from engine.models.kriging.trend import Trend
from engine.numerics.arrays import Floats

LEAKS = (
    "The trend model draws on nearby values, so a single value left out would still be in its "
    "neighbours' residuals. Use gaps instead."
)


@dataclass(frozen=True)
class Reach:
    """Which values a target is kriged from. No `count` means all."""

    kind: Neighbourhood
    count: int | None
    times_per_site: int
    taper: Taper

    def products(
        self, known: Known, targets: Points, leave_out: bool = False
    ) -> Iterator[tuple[slice, Floats, list[str]]]:
        """For batches of targets: their rows, the inner products of (c, z, F), and any problems."""
        if self.kind == "tapered":
            return tapered_products(known, targets, self.taper)
        if self.count is None:
            return dense_products(known, targets)
        return local_products(
            known,
            targets,
            neighbours_of(known, targets, self.kind, self.count, self.times_per_site, leave_out),
        )


@dataclass(frozen=True, kw_only=True)
class KrigingFit(Fit):
    """`sample` is the variogram of the trend's residuals, whose `units` the covariance has.

    `columns` holds those residuals and the trend's terms, and `sites` lie on the compass's axes.
    """

    estimate: Estimate
    sample: SampleVariogram
    units: Units
    mean: Trend
    compass: Compass
    reach: Reach
    is_smooth: bool
    columns: Floats
    sites: Sites

    @property
    def covariance(self) -> Covariance:
        """The covariance that was fitted or given."""
        return self.estimate.covariance

    def with_data(self, data: xr.Dataset) -> Self:
        data = self.mean.settings.with_known_lags(data)[0]
        fit, mean = super().with_data(data), self.mean.with_data(data)
        return replace(
            fit,
            mean=mean,
            columns=mean.columns(data, fit.observations),
            sites=self.compass.sites(data),
        )

    def wald_test(self, simpler: "KrigingFit | Mapping[str, float]") -> WaldTest:
        """Test against values of some parameters, or against a fit in which those were fixed."""
        if isinstance(simpler, KrigingFit):
            own, other = numbers_of(self.covariance), numbers_of(simpler.covariance)
            free = set(simpler.estimate.limits)
            is_nested = (
                type(simpler.covariance) is type(self.covariance)
                and own.keys() == other.keys()
                and free < set(self.estimate.limits)
            )
            if not is_nested or any(own[n] != other[n] for n in own.keys() - self.estimate.limits):
                raise InputError("The simpler model must be this one with more parameters fixed.")
            simpler = {name: other[name] for name in self.estimate.limits if name not in free}
        return wald_test(self.estimate, simpler)

    def simulate(
        self, targets: xr.Dataset, count: int = 1, seed: int = 0, *, conditional: bool = False
    ) -> xr.DataArray:
        """Measurements on (draw, time, site), around the fitted trend.

        If `conditional`, they pass through the data: each is the kriged field plus the kriging
        error of an unconditional draw. Past-only kriging ties them to earlier values alone.
        """
        if not (draws := self._draws(targets, count, seed)).size:
            return draws
        points = self.observations.frame.points(targets, self._cells(targets, None))
        (mean, terms, problems), random = (
            self.mean.at(targets, points),
            np.random.default_rng(seed),
        )
        placed, observed = replace(points, sites=self.compass.sites(targets)), self._observed
        if conditional:
            joint, place = union(observed, placed)
            at_data, field = np.split(
                simulate_field(self.covariance, joint, count, random)[place], [len(observed)]
            )
            exact = replace(self, is_smooth=False)
            for draw in range(count):
                shortfall = np.column_stack(
                    [self.columns[:, 0] - at_data[:, draw], self.columns[:, 1:]]
                )
                correction, _, unsolved = replace(exact, columns=shortfall).krige(placed, terms)
                field[:, draw] += correction
                problems += unsolved
        else:
            distinct, place = union(placed, placed.take(slice(0)))
            field = simulate_field(self.covariance, distinct, count, random)[place]
        if problems:
            raise InputError(" ".join(dict.fromkeys(problems)))
        draws.values[:, points.row, points.site] = self.mean.transform.undo(mean + field.T)
        return draws

    @property
    def _observed(self) -> Points:
        return replace(self.observations.points, sites=self.sites)

    def trend(self, targets: xr.Dataset, points: Points) -> Floats:
        return self.mean.transform.undo(self.mean.at(targets, points)[0])

    def _predict(self, targets: xr.Dataset, points: Points, leave_out: bool = False) -> Outcome:
        level, terms, problems = self.mean.at(targets, points)
        placed = replace(points, sites=self.compass.sites(targets))
        mean, variance, unsolved = self.krige(placed, terms, leave_out)
        distribution = back_transformed(mean + level, variance, self.mean.transform)
        return distribution, tuple(dict.fromkeys(problems + unsolved))

    def _predict_left_out(self, targets: xr.Dataset, points: Points, values: Floats) -> Outcome:
        if self.reach.kind == "tapered":
            raise InputError("Tapered kriging cannot leave single values out.")
        if self.mean.base is not None and self.mean.base.interpolates:
            raise InputError(LEAKS)
        if self.reach.count is not None:
            return self._predict(targets, points, leave_out=True)
        level, _, problems = self.mean.at(targets, points)
        own = self.observations.points.latest_before(replace(points, step=points.step + 1e-9))
        mean, variance = dense_left_out(self.known, own)
        return back_transformed(mean + level, variance, self.mean.transform), tuple(problems)

    @property
    def known(self) -> Known:
        """What the equations are built from."""
        columns = np.column_stack([self.columns[:, 0], self.columns[:, 1:][:, self.mean.estimated]])
        noise = self.covariance.noise * self.is_smooth
        return Known(
            self.covariance, self._warped(self._observed), np.ascontiguousarray(columns), noise
        )

    def krige(
        self, points: Points, terms: Floats, leave_out: bool = False
    ) -> tuple[Floats, Floats, list[str]]:
        """The residual field's means and variances at points on the compass's axes."""
        known, estimated = self.known, self.mean.estimated
        (mean, variance), problems = np.empty((2, len(points))), []
        for rows, products, unsolved in self.reach.products(known, self._warped(points), leave_out):
            mean[rows], variance[rows], invalid = solve(
                products, terms[rows, estimated], self.covariance.variance - known.noise
            )
            problems += unsolved + invalid
        return mean, variance, problems

    def _warped(self, points: Points) -> Points:
        return replace(points, sites=self.warped(points.sites))

    def warped(self, sites: Sites) -> Sites:
        """Sites on the compass's axes, moved to those of the covariance."""
        geometry, positions = self.covariance.geometry, sites.positions
        return Sites(sites.ids, geometry.warp(positions) if geometry else positions[:, :3])
