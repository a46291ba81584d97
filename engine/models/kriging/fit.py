"""A fitted kriging model: prediction, simulation and tests of its parameters."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from engine.arrays import Floats
from engine.covariance.banded import Taper
from engine.covariance.families import Covariance
from engine.covariance.geometry import Compass
from engine.covariance.maximisation import Estimate
from engine.covariance.parameters import numbers_of
from engine.covariance.sample import SampleVariogram
from engine.covariance.wald import WaldTest, wald_test
from engine.data.geometry import Sites
from engine.data.points import Points
from engine.data.units import Units
from engine.errors import InputError
from engine.models.contract import Fit
from engine.models.distributions import Distribution, back_transformed
from engine.models.kriging.dense import dense_products
from engine.models.kriging.equations import Known, solve
from engine.models.kriging.local import local_products
from engine.models.kriging.neighbourhoods import Neighbourhood, neighbours_of
from engine.models.kriging.simulation import simulate_field, union
from engine.models.kriging.tapered import tapered_products
from engine.models.kriging.trend import Trend


@dataclass(frozen=True)
class Reach:
    """Which values a target is kriged from. No `count` means all."""

    kind: Neighbourhood
    count: int | None
    times_per_site: int
    taper: Taper

    def products(self, known: Known, targets: Points) -> Iterator[tuple[slice, Floats, list[str]]]:
        """For batches of targets: their rows, the inner products of (c, z, F), and any problems."""
        if self.kind == "tapered":
            return tapered_products(known, targets, self.taper)
        if self.count is None:
            return dense_products(known, targets)
        return local_products(
            known,
            targets,
            neighbours_of(known, targets, self.kind, self.count, self.times_per_site),
        )


@dataclass(frozen=True, kw_only=True)
class KrigingFit(Fit):
    """`sample` is the variogram of the trend's residuals, whose `units` the covariance has.

    `columns` holds those residuals and the trend's terms, and `sites` lie on the compass's axes.
    """

    estimate: Estimate
    sample: SampleVariogram
    units: Units
    trend: Trend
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
        fit = super().with_data(data)
        return replace(
            fit, columns=self.trend.columns(data, fit.observations), sites=self.compass.sites(data)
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
            self.trend.at(targets, points),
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
                correction, _, unsolved = replace(exact, columns=shortfall)._krige(placed, terms)
                field[:, draw] += correction
                problems += unsolved
        else:
            distinct, place = union(placed, placed.take(slice(0)))
            field = simulate_field(self.covariance, distinct, count, random)[place]
        if problems:
            raise InputError(" ".join(dict.fromkeys(problems)))
        draws.values[:, points.row, points.site] = self.trend.transform.undo(mean + field.T)
        return draws

    @property
    def _observed(self) -> Points:
        return replace(self.observations.points, sites=self.sites)

    def _predict(self, targets: xr.Dataset, points: Points) -> tuple[Distribution, tuple[str, ...]]:
        level, terms, problems = self.trend.at(targets, points)
        mean, variance, unsolved = self._krige(
            replace(points, sites=self.compass.sites(targets)), terms
        )
        mean += level
        distribution = back_transformed(
            mean, np.where(np.isnan(mean), np.nan, variance), self.trend.transform
        )
        return distribution, tuple(dict.fromkeys(problems + unsolved))

    def _krige(self, points: Points, terms: Floats) -> tuple[Floats, Floats, list[str]]:
        estimated, noise = self.trend.estimated, self.covariance.noise * self.is_smooth
        columns = np.column_stack([self.columns[:, 0], self.columns[:, 1:][:, estimated]])
        known = Known(
            self.covariance, self._warped(self._observed), np.ascontiguousarray(columns), noise
        )
        (mean, variance), problems = np.empty((2, len(points))), []
        for rows, products, unsolved in self.reach.products(known, self._warped(points)):
            mean[rows], variance[rows], invalid = solve(
                products, terms[rows, estimated], self.covariance.variance - noise
            )
            problems += unsolved + invalid
        return mean, variance, problems

    def _warped(self, points: Points) -> Points:
        geometry, positions = self.covariance.geometry, points.sites.positions
        return replace(
            points,
            sites=Sites(
                points.sites.ids, geometry.warp(positions) if geometry else positions[:, :3]
            ),
        )
