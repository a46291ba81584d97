"""A fitted state-space model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.points import Observations, Points
from engine.data.steps import are_whole
from engine.data.transforms import Transform
from engine.data.units import Parameter, Units
from engine.errors import FitError, InputError, listing, unfit_observations
from engine.models.contract import Fit, Outcome
from engine.models.distributions import back_transformed
from engine.models.state_space import prediction
from engine.models.state_space.estimation import Estimator
from engine.models.state_space.loadings import Loadings
from engine.models.state_space.system import Posterior, Record
from engine.numerics.arrays import Floats
from engine.parallel.threads import one_blas_thread
from engine.trend.design import Design, with_known_lags

IRREGULAR = "A state-space model needs times on a regular step. Average the data to one first."
_CELLS_AT_ONCE = 300_000


@dataclass(frozen=True)
class Layout:
    """How a data set becomes a record."""

    design: Design
    loadings: Loadings
    transform: Transform

    def record(self, data: xr.Dataset, observations: Observations) -> Record:
        """That of the observations."""
        points = observations.points
        if not are_whole(points.step):
            raise FitError(IRREGULAR)
        if points.step.min() < 0:
            raise FitError("These data begin before those that were fitted. Fit the model again.")
        x, k = self.design.matrix(data, points), self.loadings.at(data, points.sites)
        if not np.isfinite(k).all():
            raise FitError(f"The loading {listing(self.loadings.names)} is missing at some sites.")
        if problems := self.design.problems(x):
            raise unfit_observations(problems)
        steps, row = np.unique(points.step.astype(np.int64), return_inverse=True)
        columns, observed = (
            np.zeros((len(steps), len(k), 1 + x.shape[1])),
            np.zeros((len(steps), len(k)), bool),
        )
        columns[row, points.site] = np.column_stack([self.transform.apply(observations.values), x])
        observed[row, points.site] = True
        return Record(columns, observed, steps, k, points.sites.distances(points.sites))

    def parameters(self, posterior: Posterior, units: Units) -> list[Parameter]:
        """Only the coefficients have standard errors, which take the other parameters as known."""
        size, dynamics = len(self.design.labels), posterior.dynamics
        p, covariance = len(dynamics.transition), posterior.covariance[:size, :size]

        def entry(name: str, label: str, array: Floats, unit: str, *index: int) -> Parameter:
            place, value = [str(i + 1) for i in index] * (p > 1), array[index]
            return Parameter(
                ".".join([name, *place]), f"{label} {', '.join(place)}".strip(), float(value), unit
            )

        return [
            *self.design.parameters(
                posterior.linear[:size], units, covariance if covariance.any() else None
            ),
            *(
                entry("transition", "Persistence of the state", dynamics.transition, "", i, j)
                for i, j in np.ndindex(p, p)
                if i == j or dynamics.transition[i, j]
            ),
            *(
                entry(
                    "innovation", "Innovation variance", dynamics.innovation, units.variance, i, j
                )
                for i, j in np.ndindex(p, p)
                if j <= i
            ),
            *(
                entry(
                    "first_mean", "Mean of the first state", posterior.linear[size:], units.value, i
                )
                for i in range(p)
            ),
            Parameter("sill", "Spatial error variance", dynamics.sill, units.variance),
            Parameter("range", "Spatial range", dynamics.range, "km"),
            Parameter("nugget", "Nugget", dynamics.nugget, units.variance),
        ]


@dataclass(frozen=True, kw_only=True)
class StateSpaceFit(Fit):
    """`trace` holds the log-likelihood after each round of the search."""

    layout: Layout
    posterior: Posterior
    estimator: Estimator
    units: Units
    trace: tuple[float, ...]

    def with_data(self, data: xr.Dataset) -> Self:
        """The same dynamics. The states and coefficients follow the new data."""
        data = with_known_lags(data, self.layout.design.terms)[0]
        fit = super().with_data(data)
        return replace(
            fit,
            posterior=Posterior(
                self.layout.record(data, fit.observations), self.posterior.dynamics
            ),
        )

    def states(self) -> xr.Dataset:
        """The smoothed ``mean`` and ``variance`` on (step, state), from the first time on."""
        variance = np.diagonal(self.posterior.variance, axis1=1, axis2=2)
        arrays = {"mean": self.posterior.states[1:], "variance": variance[1:]}
        return xr.Dataset({name: (("step", "state"), array) for name, array in arrays.items()})

    def bootstrap(self, count: int = 100, seed: int = 0) -> pd.DataFrame:
        """The estimates from `count` data sets simulated by this fit, with the data's own gaps.

        Their standard deviations are the parameters' standard errors.
        """
        if count < 2 or seed < 0:
            raise InputError("The count must be at least 2, and the seed at least 0.")
        # From the estimates themselves, a search would stay at any variance that is near 0.
        start = self.estimator.start(self.posterior.dynamics.first_variance)
        random, rows = np.random.default_rng(seed), []
        with one_blas_thread():
            for _ in range(count):
                record = self._simulated(random)
                found = replace(self.estimator, record=record).directly(start)
                parameters = self.layout.parameters(Posterior(record, found.dynamics), self.units)
                rows.append({row.name: row.value for row in parameters})
        return pd.DataFrame(rows)

    def trend(self, targets: xr.Dataset, points: Points) -> Floats:
        """Covariates and state, without the spatial errors."""
        return self._distribution(targets, points, spatial=False)[0].mean

    def _simulated(self, random: np.random.Generator) -> Record:
        record, dynamics, size = (
            self.estimator.record,
            self.posterior.dynamics,
            len(self.layout.design.labels),
        )
        p, columns = len(dynamics.transition), record.columns.copy()
        states = (
            random.standard_normal((record.steps[-1] + 1, p))
            @ np.linalg.cholesky(dynamics.innovation).T
        )
        state = self.posterior.linear[
            size:
        ] + dynamics.first_variance**0.5 * random.standard_normal(p)
        for step in range(len(states)):
            states[step] = state = dynamics.transition @ state + states[step]
        errors = (
            random.standard_normal(record.observed.shape)
            @ np.linalg.cholesky(dynamics.errors(record.distance)).T
        )
        mean = (
            columns[:, :, 1:] @ self.posterior.linear[:size]
            + states[record.steps] @ record.loadings.T
        )
        columns[:, :, 0] = (mean + errors) * record.observed
        return replace(record, columns=columns)

    def _predict(self, targets: xr.Dataset, points: Points) -> Outcome:
        return self._distribution(targets, points, spatial=True)

    def _distribution(self, targets: xr.Dataset, points: Points, spatial: bool) -> Outcome:
        x, k = (
            self.layout.design.matrix(targets, points),
            self.layout.loadings.at(targets, points.sites),
        )
        steps, (mean, variance) = np.round(points.step).astype(np.int64), np.empty((2, len(points)))
        size = max(
            1, _CELLS_AT_ONCE // max(len(np.unique(steps)), len(self.observations.points.sites))
        )
        for first in range(0, len(points.sites), size):
            sites, rows = (
                slice(first, first + size),
                (points.site >= first) & (points.site < first + size),
            )
            distance = points.sites.take(sites).distances(self.observations.points.sites)
            if rows.any():
                mean[rows], variance[rows] = prediction.moments(
                    self.posterior,
                    steps[rows],
                    points.site[rows] - first,
                    x[rows],
                    k[sites],
                    distance if spatial else distance + np.inf,
                )
        mean[between := steps != points.step] = np.nan
        problems = (
            *self.layout.design.problems(x),
            *["Some targets lie between two time steps, where the state is not defined."]
            * bool(between.any()),
            *["A loading is missing at some targets."] * (not np.isfinite(k[points.site]).all()),
        )
        return back_transformed(mean, variance, self.layout.transform), problems

    def _predict_left_out(self, targets: xr.Dataset, points: Points, values: Floats) -> Outcome:
        record, site = (
            self.posterior.record,
            points.sites.among(self.observations.points.sites)[points.site],
        )
        row = np.minimum(np.searchsorted(record.steps, points.step), len(record.steps) - 1)
        used = (record.steps[row] == points.step) & record.observed[row, site]
        mean, variance = np.full((2, len(points)), np.nan)
        mean[used], variance[used] = prediction.left_out(self.posterior, row[used], site[used])
        problems = ("Some values were not fitted, for lack of a lagged covariate.",) * (
            not used.all()
        )
        return back_transformed(mean, variance, self.layout.transform), problems
