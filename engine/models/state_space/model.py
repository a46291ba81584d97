"""The settings of the state-space model, and the way from them to a fit."""

from typing import Literal

import numpy as np
import xarray as xr
from pydantic import Field

from engine.data.points import Frame, Observations
from engine.data.steps import are_whole
from engine.data.units import Units
from engine.errors import FitError, InputError, counted
from engine.folds.scheme import Scheme
from engine.models.contract import Model
from engine.models.scaling import Scaling, power_rows, transformed_units
from engine.models.state_space.estimation import Estimate, Estimator
from engine.models.state_space.fit import IRREGULAR, Layout, StateSpaceFit
from engine.models.state_space.loadings import Loadings
from engine.models.state_space.system import Dynamics, Posterior
from engine.parallel.threads import one_blas_thread
from engine.settings import CovariateNames, Settings
from engine.trend.choice import CovariateChoice
from engine.trend.design import Design, with_known_lags

_MAX_SITES, _MAX_ESTIMATED_SITES, _MAX_STEPS = 3_000, 200, 200_000
Matrix = tuple[tuple[float, ...], ...]


class Given(Settings):
    """Values for all parameters. `coefficients` begin with the intercept."""

    coefficients: tuple[float, ...]
    transition: Matrix
    innovation: Matrix
    first_mean: tuple[float, ...]
    sill: float = Field(ge=0)
    range: float = Field(gt=0)
    nugget: float = Field(gt=0)

    def dynamics(self, design: Design, p: int, first_variance: float) -> Dynamics:
        """Checked against the model's size."""
        square = all(
            len(m) == p and all(len(row) == p for row in m)
            for m in (self.transition, self.innovation)
        )
        if not square or len(self.first_mean) != p or len(self.coefficients) != len(design.labels):
            raise InputError(
                f"The given parameters need {counted(len(design.labels), 'coefficient')}, "
                f"{counted(p, 'first mean')} and matrices of {p} × {p}."
            )
        g, q = np.array(self.transition), np.array(self.innovation)
        if not np.allclose(q, q.T) or np.linalg.eigvalsh(q)[0] <= 0:
            raise InputError("The given innovation must be symmetric and positive definite.")
        known = np.append(np.linalg.solve(design.to_own_scale, self.coefficients), self.first_mean)
        return Dynamics(g, q, self.sill, self.range, self.nugget, first_variance, known)


class StateSpace(Scaling, CovariateChoice, Model):
    """Covariates, a latent autoregression, and errors that are correlated in space."""

    preset = "state-space"
    title = "State-space model"
    description = "A hidden level that all sites share evolves in time; neighbours correct it."
    complexity = 6
    leaves_one_out = True

    dimension: int = Field(
        default=1,
        ge=1,
        le=12,
        title="Hidden series",
        description="The first is shared by all sites. More add ever finer spatial patterns.",
    )
    loadings: CovariateNames = Field(
        default=(),
        title="Own loadings",
        description="Site covariates that say how much of each hidden series a site has.",
        json_schema_extra={"varies_by": "site"},
    )
    coupled: bool = Field(
        default=False,
        title="Series drive each other",
        description="Estimate the whole transition matrix, not just its diagonal.",
    )
    estimator: Literal["direct", "em"] = Field(
        default="direct",
        title="Estimator",
        description="Both maximise the likelihood. EM takes many more rounds.",
        json_schema_extra={"labels": {"direct": "Direct maximisation", "em": "EM algorithm"}},
    )
    first_variance: float | None = Field(
        default=None,
        gt=0,
        title="Variance of the first state",
        description="Automatic: that of the covariates' residuals.",
    )
    given: Given | None = None

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        steps = Frame.of(data).steps(data)
        if not are_whole(steps):
            return IRREGULAR
        if np.ptp(steps) > _MAX_STEPS:
            return f"It takes at most {_MAX_STEPS:,} time steps. Average the data to a longer step."
        if (sites := data.sizes["site"]) > _MAX_SITES:
            return (
                f"It needs a matrix of {8 * sites**2 / 1e9:.1f} GB for {sites:,} sites, and takes "
                f"at most {_MAX_SITES:,}. Use kriging with neighbours, or a subset."
            )
        return None

    def fit(self, data: xr.Dataset) -> StateSpaceFit:
        if objection := self.objection(data, Scheme()):
            raise FitError(objection)
        terms = [*self.covariates_of(data), *self.terms]
        data, notes = with_known_lags(data, terms)
        observations = Observations.of(data)
        layout = Layout(
            Design.learn(data, observations.points, terms),
            Loadings.of(observations.points.sites, self.dimension, self.loadings),
            self.transform_for(observations.values),
        )
        record = layout.record(data, observations)
        (sites, p), table = record.loadings.shape, record.columns[record.observed]
        if np.linalg.matrix_rank(record.loadings) < p:
            raise FitError("The loadings repeat one another. Leave one of them out.")
        variance = float(
            np.var(table @ np.append(1, -layout.design.least_squares(table[:, 1:], table[:, 0])[0]))
        )
        if len(record.steps) < 4 or variance <= 1e-24 * np.mean(table[:, 0] ** 2):
            raise FitError("A state-space model needs four times or more, and values that vary.")
        some = np.sort(np.random.default_rng(0).permutation(sites)[:_MAX_ESTIMATED_SITES])
        if len(some) < sites and self.given is None:
            notes += (f"The dynamics come from a random {len(some)} sites. Predictions use all.",)
        estimator = Estimator(record.take(some), np.eye(p, dtype=bool) | self.coupled, variance)
        with one_blas_thread():
            found = self._estimate(estimator, layout.design)
        posterior, units = (
            Posterior(record, found.dynamics),
            transformed_units(Units.of(data), layout.transform),
        )
        rows = (*layout.parameters(posterior, units), *power_rows(layout.transform))
        grows = np.abs(np.linalg.eigvals(found.dynamics.transition)).max() >= 1
        return StateSpaceFit(
            observations=observations,
            parameters=rows,
            objective=posterior.log_likelihood,
            objective_name="log-likelihood",
            criteria={} if self.given else {"aic": 2 * (len(rows) - posterior.log_likelihood)},
            converged=found.converged,
            notes=(
                *notes,
                *layout.design.notes,
                *["The search did not converge."] * (not found.converged),
                *["The state grows without limit, so long forecasts are unreliable."] * bool(grows),
            ),
            layout=layout,
            posterior=posterior,
            estimator=estimator,
            units=units,
            trace=found.trace,
        )

    def _estimate(self, estimator: Estimator, design: Design) -> Estimate:
        first_variance = self.first_variance or estimator.variance
        if self.given is not None:
            return Estimate(
                self.given.dynamics(design, len(estimator.free), first_variance), (), True
            )
        start = estimator.start(first_variance)
        try:
            return estimator.by_em(start) if self.estimator == "em" else estimator.directly(start)
        except np.linalg.LinAlgError:
            raise FitError(
                "The data do not determine this model. Use fewer series or terms."
            ) from None
