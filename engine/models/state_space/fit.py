"""A fitted state-space model."""

from dataclasses import dataclass, replace
from types import ModuleType
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.points import Observations, Points
from engine.data.time.steps import are_whole
from engine.data.transforms import Transform
from engine.data.units import Parameter, Units
from engine.errors import FitError, InputError, listing, unfit_observations
from engine.models.contract import Fit
from engine.models.distributions import back_transformed
from engine.models.prediction import Outcome
from engine.models.state_space import autoregressive_prediction, prediction
from engine.models.state_space.autoregressive import AutoregressivePosterior
from engine.models.state_space.estimation import Estimator, posterior_of
from engine.models.state_space.loadings import Loadings
from engine.models.state_space.system import ObservationPanel, Posterior
from engine.numerics.arrays import Floats
from engine.parallel.cancellation import checkpoint
from engine.parallel.threads import one_blas_thread
from engine.trend.design import Design, with_known_lags

IRREGULAR = "A state-space model needs times on a regular step. Average the data to one first."
_NOT_FITTED = "Some values were not fitted, for lack of a lagged covariate."
_CELLS_AT_ONCE = 300_000


@dataclass(frozen=True)
class StateSpaceDesign:
    """The trend's design, the loadings and the transform, which turn a data set into a panel."""

    design: Design
    loadings: Loadings
    transform: Transform

    def record(self, data: xr.Dataset, observations: Observations) -> ObservationPanel:
        """Arrange the observations as a panel over (time, site), on the transformed scale."""
        points = observations.points
        if not are_whole(points.step):
            raise FitError(IRREGULAR)
        if points.step.min() < 0:
            raise FitError("These data begin before those that were fitted. Fit the model again.")
        x = self.design.matrix(data, points)
        k = self.loadings.at(data, points.sites)
        if not np.isfinite(k).all():
            raise FitError(f"The loading {listing(self.loadings.names)} is missing at some sites.")
        if problems := self.design.problems(x):
            raise unfit_observations(problems)
        steps, row = np.unique(points.step.astype(np.int64), return_inverse=True)
        columns = np.zeros((len(steps), len(k), 1 + x.shape[1]))
        observed = np.zeros((len(steps), len(k)), bool)
        columns[row, points.site] = np.column_stack([self.transform.apply(observations.values), x])
        observed[row, points.site] = True
        return ObservationPanel(columns, observed, steps, k, points.sites.distances(points.sites))

    def parameters(
        self, posterior: Posterior, units: Units, autoregressive: bool
    ) -> list[Parameter]:
        """The rows of the parameter table.

        Only the coefficients have standard errors, which take the other parameters as known. The
        errors' autocorrelation has a row if they are `autoregressive`.
        """
        size, dynamics = len(self.design.labels), posterior.dynamics
        p = len(dynamics.transition)
        covariance = posterior.covariance[:size, :size]

        def element(name: str, label: str, array: Floats, unit: str, *index: int) -> Parameter:
            place = [str(i + 1) for i in index] if p > 1 else []
            value = array[index]
            return Parameter(
                ".".join([name, *place]), f"{label} {', '.join(place)}".strip(), float(value), unit
            )

        phi = Parameter(
            "autocorrelation", "Autocorrelation of the errors", dynamics.autocorrelation
        )
        return [
            *self.design.parameters(
                posterior.linear[:size], units, covariance if covariance.any() else None
            ),
            *(
                element("transition", "Persistence of the state", dynamics.transition, "", i, j)
                for i, j in np.ndindex(p, p)
                if i == j or dynamics.transition[i, j]
            ),
            *(
                element(
                    "innovation", "Innovation variance", dynamics.innovation, units.variance, i, j
                )
                for i, j in np.ndindex(p, p)
                if j <= i
            ),
            *(
                element(
                    "first_mean", "Mean of the first state", posterior.linear[size:], units.value, i
                )
                for i in range(p)
            ),
            Parameter("sill", "Spatial error variance", dynamics.sill, units.variance),
            Parameter("range", "Spatial range", dynamics.range, "km"),
            Parameter("nugget", "Nugget", dynamics.nugget, units.variance),
            *([phi] if autoregressive else []),
        ]


@dataclass(frozen=True, kw_only=True)
class StateSpaceFit(Fit):
    """A fitted state-space model, as the preset `state-space` returns it.

    It has the attributes and methods of `Fit`, and those below.

    Attributes
    ----------
    layout : StateSpaceDesign
        The trend's design, the loadings and the transform.
    posterior : Posterior
        The smoothed states and the coefficients. Its `dynamics` hold the other parameters.
    estimator : Estimator
        The data that the dynamics were estimated from, and which entries of G were free.
    units : Units
        The units of the transformed values.
    trace : tuple of float
        The log-likelihood after each iteration of the search.

    Notes
    -----
    The values Zₜ of all sites at the time t follow

        Zₜ = Xₜ β + K Yₜ + eₜ,    Yₜ = G Yₜ₋₁ + ηₜ

    where X holds the covariates, K the loadings, Y the latent state, G its transition matrix and η
    its innovations. At the distance h the errors e have the covariance sill · exp(−h / range), plus
    a nugget at each site. At a lag of u steps it is multiplied by φᵘ, for their autocorrelation φ.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(time=slice(30), site=slice(20))
    >>> fit = engine.make_model("state-space").fit(data)
    >>> round(float(fit.parameter_table().loc["transition", "value"]), 1)
    0.5
    >>> dict(fit.states().sizes)
    {'step': 30, 'state': 1}
    """

    layout: StateSpaceDesign
    posterior: Posterior
    estimator: Estimator
    units: Units
    trace: tuple[float, ...]

    def with_data(self, data: xr.Dataset) -> Self:
        """Condition the same dynamics on other values.

        Parameters
        ----------
        data : xarray.Dataset
            The values to predict from. They may not begin before those that were fitted.

        Returns
        -------
        StateSpaceFit
            A copy whose states and coefficients follow `data`.
        """
        data = with_known_lags(data, self.layout.design.terms)[0]
        fit = super().with_data(data)
        return replace(
            fit,
            posterior=posterior_of(
                self.layout.record(data, fit.observations), self.posterior.dynamics
            ),
        )

    def states(self) -> xr.Dataset:
        """Return the smoothed latent states.

        Returns
        -------
        xarray.Dataset
            Their `mean` and `variance` over (step, state), from the first time on.
        """
        variance = np.diagonal(self.posterior.variance, axis1=1, axis2=2)
        arrays = {"mean": self.posterior.states[1:], "variance": variance[1:]}
        return xr.Dataset({name: (("step", "state"), array) for name, array in arrays.items()})

    def bootstrap(self, count: int = 100, seed: int = 0) -> pd.DataFrame:
        """Run a parametric bootstrap: refit data sets simulated by this fit, with the data's gaps.

        Parameters
        ----------
        count : int, default 100
            The number of data sets, at least 2.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        pandas.DataFrame
            A row for each data set and a column for each parameter. The columns' standard
            deviations are the standard errors.
        """
        if count < 2 or seed < 0:
            raise InputError("The count must be at least 2, and the seed at least 0.")
        # From the estimates themselves, a search would stay at any variance that is near 0.
        start = self.estimator.start(self.posterior.dynamics.first_variance)
        random, rows = np.random.default_rng(seed), []
        with one_blas_thread():
            for _ in range(count):
                checkpoint()
                panel = self._simulate_panel(random)
                estimate = replace(self.estimator, record=panel).maximise_directly(start)
                parameters = self.layout.parameters(
                    posterior_of(panel, estimate.dynamics),
                    self.units,
                    self.estimator.autocorrelation != 0,
                )
                rows.append({row.name: row.value for row in parameters})
        return pd.DataFrame(rows)

    def trend(self, targets: xr.Dataset, points: Points) -> Floats:
        """Compute Xβ + KY: the covariates and the state, without the spatial errors.

        Parameters
        ----------
        targets : xarray.Dataset
            The places and times, from `make_targets` or as part of a data set.
        points : Points
            The cells of `targets` to predict, ordered by site and then by time.

        Returns
        -------
        ndarray
            The mean at each point, on the data's own scale.
        """
        return self._distribution(targets, points, spatial=False)[0].mean

    @property
    def _equations(self) -> ModuleType:
        """The module whose `moments` and `left_out` suit the posterior."""
        is_autoregressive = isinstance(self.posterior, AutoregressivePosterior)
        return autoregressive_prediction if is_autoregressive else prediction

    def _simulate_panel(self, random: np.random.Generator) -> ObservationPanel:
        panel = self.estimator.record
        dynamics = self.posterior.dynamics
        size = len(self.layout.design.labels)
        p, columns = len(dynamics.transition), panel.columns.copy()
        states = (
            random.standard_normal((panel.steps[-1] + 1, p))
            @ np.linalg.cholesky(dynamics.innovation).T
        )
        first_mean = self.posterior.linear[size:]
        state = first_mean + dynamics.first_variance**0.5 * random.standard_normal(p)
        for step in range(len(states)):
            states[step] = state = dynamics.transition @ state + states[step]
        errors = (
            random.standard_normal(panel.observed.shape)
            @ np.linalg.cholesky(dynamics.errors(panel.distance)).T
        )
        for row, lag in enumerate(np.diff(panel.steps).tolist(), start=1):
            rho = dynamics.autocorrelation**lag
            errors[row] = rho * errors[row - 1] + (1 - rho**2) ** 0.5 * errors[row]
        mean = (
            columns[:, :, 1:] @ self.posterior.linear[:size]
            + states[panel.steps] @ panel.loadings.T
        )
        columns[:, :, 0] = (mean + errors) * panel.observed
        return replace(panel, columns=columns)

    def _predict(self, targets: xr.Dataset, points: Points) -> Outcome:
        return self._distribution(targets, points, spatial=True)

    def _distribution(self, targets: xr.Dataset, points: Points, spatial: bool) -> Outcome:
        x = self.layout.design.matrix(targets, points)
        k = self.layout.loadings.at(targets, points.sites)
        steps = np.round(points.step).astype(np.int64)
        mean, variance = np.empty((2, len(points)))
        size = max(
            1, _CELLS_AT_ONCE // max(len(np.unique(steps)), len(self.observations.points.sites))
        )
        for first in range(0, len(points.sites), size):
            sites = slice(first, first + size)
            rows = (points.site >= first) & (points.site < first + size)
            distance = points.sites.take(sites).distances(self.observations.points.sites)
            if rows.any():
                mean[rows], variance[rows] = self._equations.moments(
                    self.posterior,
                    steps[rows],
                    points.site[rows] - first,
                    x[rows],
                    k[sites],
                    distance if spatial else distance + np.inf,
                )
        mean[between := steps != points.step] = np.nan
        problems = self.layout.design.problems(x)
        if between.any():
            problems += (
                "Some targets lie between two time steps, where the state is not defined.",
            )
        if not np.isfinite(k[points.site]).all():
            problems += ("A loading is missing at some targets.",)
        return back_transformed(mean, variance, self.layout.transform), problems

    def _predict_left_out(self, targets: xr.Dataset, points: Points, values: Floats) -> Outcome:
        panel = self.posterior.record
        site = points.sites.among(self.observations.points.sites)[points.site]
        row = np.minimum(np.searchsorted(panel.steps, points.step), len(panel.steps) - 1)
        used = (panel.steps[row] == points.step) & panel.observed[row, site]
        mean, variance = np.full((2, len(points)), np.nan)
        mean[used], variance[used] = self._equations.left_out(self.posterior, row[used], site[used])
        problems = () if used.all() else (_NOT_FITTED,)
        return back_transformed(mean, variance, self.layout.transform), problems
