"""The settings of the state-space model, and its fitting."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr
from pydantic import Field

from engine.data.points import Observations, ReferenceFrame
from engine.data.time.steps import are_whole
from engine.data.units import Units
from engine.errors import FitError, InputError, counted
from engine.folds.scheme import Scheme
from engine.models.contract import Model
from engine.models.memory import design_bytes, gaps_by_time, linear_bytes, matrix_bytes
from engine.models.refinements import Refinement, SearchSpace
from engine.models.scaling import TransformSettings, power_rows, transformed_units
from engine.models.state_space.estimation import Estimator, StateSpaceEstimate, posterior_of
from engine.models.state_space.fit import IRREGULAR, StateSpaceDesign, StateSpaceFit
from engine.models.state_space.loadings import Loadings
from engine.models.state_space.system import Dynamics, ObservationPanel
from engine.parallel.threads import one_blas_thread
from engine.settings import CovariateNames, Settings
from engine.trend.choice import CovariateSettings
from engine.trend.design import Design, with_known_lags

_MAX_SITES = 3_000
_MAX_ESTIMATED_SITES = 200
_MAX_STEPS = 200_000
# Autoregressive errors take about 100 bytes for each pair of gaps at the same time.
_MAX_UNKNOWN_PAIRS = 10_000_000
_TOO_MANY_GAPS = "These data have too many gaps at a time for autoregressive errors"
Matrix = tuple[tuple[float, ...], ...]


class FixedParameters(Settings):
    """Given values for all parameters of the model. `coefficients` begin with the intercept."""

    coefficients: tuple[float, ...]
    transition: Matrix
    innovation: Matrix
    first_mean: tuple[float, ...]
    sill: float = Field(ge=0)
    range: float = Field(gt=0)
    nugget: float = Field(gt=0)

    def dynamics(self, design: Design, p: int, first_variance: float) -> Dynamics:
        """The values as dynamics, checked against the design and the state's dimension `p`."""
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
        fixed_linear = np.append(
            np.linalg.solve(design.to_own_scale, self.coefficients), self.first_mean
        )
        return Dynamics(g, q, self.sill, self.range, self.nugget, first_variance, fixed_linear)


class StateSpace(TransformSettings, CovariateSettings, Model):
    """Covariates, a latent autoregression, and errors that are correlated in space and time."""

    preset = "state-space"
    title = "State-space model"
    plain_words = ("Shared level", "a level that all sites share, corrected by nearby values")
    description = "A hidden level that all sites share evolves in time; neighbours correct it."
    complexity = 6
    python_seconds = 0.08
    leaves_one_out = True
    needs_time = True
    search_family = "state space"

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
    autocorrelation: float | None = Field(
        default=None,
        ge=0,
        lt=1,
        title="Autocorrelation of the errors",
        description="From one step to the next; 0 gives them no memory. Automatic: estimated.",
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
    given: FixedParameters | None = None

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        if reason := super().objection(data, scheme):
            return reason
        steps = ReferenceFrame.of(data).steps(data)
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

    def refinements(self, space: SearchSpace) -> Iterator[list[Refinement]]:
        for name in space.covariates_to_add(self.covariates or ()):
            yield [Refinement(name, {"covariates": (name,)}, is_shared=True)]
        if space.transforms:
            yield list(space.transforms)
        if space.scheme.question != "place":
            yield [Refinement("4 series", {"dimension": 4})]

    def memory_needed(self, data: xr.Dataset, workers: int = 1) -> float:
        pairs = min(float(np.sum((self.dimension + gaps_by_time(data)) ** 2)), _MAX_UNKNOWN_PAIRS)
        own = matrix_bytes(min(data.sizes["site"], _MAX_SITES), 9) + 48 * pairs
        trend = design_bytes(data, 1 + len(self.covariates or ()), len(self.terms))
        return linear_bytes(data, workers) + own + trend

    def fit(self, data: xr.Dataset) -> StateSpaceFit:
        if objection := self.objection(data, Scheme()):
            raise FitError(objection)
        terms = [*self.covariates_of(data), *self.terms]
        data, notes = with_known_lags(data, terms)
        observations = Observations.of(data)
        layout = StateSpaceDesign(
            Design.learn(data, observations.points, terms),
            Loadings.of(observations.points.sites, self.dimension, self.loadings),
            self.transform_for(observations.values),
        )
        panel = layout.record(data, observations)
        sites, p = panel.loadings.shape
        table = panel.columns[panel.observed]
        if np.linalg.matrix_rank(panel.loadings) < p:
            raise FitError("The loadings repeat one another. Leave one of them out.")
        ols = layout.design.least_squares(table[:, 1:], table[:, 0])[0]
        variance = float(np.var(table @ np.append(1, -ols)))
        if len(panel.steps) < 4 or variance <= 1e-24 * np.mean(table[:, 0] ** 2):
            raise FitError("A state-space model needs four times or more, and values that vary.")
        subset = np.sort(np.random.default_rng(0).permutation(sites)[:_MAX_ESTIMATED_SITES])
        if len(subset) < sites and self.given is None:
            notes += (f"The dynamics come from a random {len(subset)} sites. Predictions use all.",)
        autocorrelation, remarks = self._autocorrelation_for(panel)
        free = np.eye(p, dtype=bool) | self.coupled
        estimator = Estimator(panel.take(subset), free, variance, autocorrelation)
        with one_blas_thread():
            estimate = self._estimate(estimator, layout.design)
        posterior = posterior_of(panel, estimate.dynamics)
        units = transformed_units(Units.of(data), layout.transform)
        rows = (
            *layout.parameters(posterior, units, autocorrelation != 0),
            *power_rows(layout.transform),
        )
        estimated = len(rows) - bool(autocorrelation)
        notes += (*remarks, *layout.design.notes)
        if not estimate.converged:
            notes += ("The search did not converge.",)
        if np.abs(np.linalg.eigvals(estimate.dynamics.transition)).max() >= 1:
            notes += ("The state grows without limit, so long forecasts are unreliable.",)
        return StateSpaceFit(
            observations=observations,
            parameters=rows,
            objective=posterior.log_likelihood,
            objective_name="log-likelihood",
            criteria={} if self.given else {"aic": 2 * (estimated - posterior.log_likelihood)},
            converged=estimate.converged,
            notes=notes,
            layout=layout,
            posterior=posterior,
            estimator=estimator,
            units=units,
            trace=estimate.trace,
        )

    def _autocorrelation_for(self, panel: ObservationPanel) -> tuple[float | None, tuple[str, ...]]:
        """The value at which φ is held, or None if it is estimated; and any note."""
        value = (self.autocorrelation or 0.0) if self.given else self.autocorrelation
        if value == 0 or panel.unknown_pairs <= _MAX_UNKNOWN_PAIRS:
            return value, ()
        if value is not None:
            raise FitError(f"{_TOO_MANY_GAPS}. Set the autocorrelation to 0, or use a subset.")
        return 0.0, (f"{_TOO_MANY_GAPS}, so forecasts and gaps ignore a site's own recent values.",)

    def _estimate(self, estimator: Estimator, design: Design) -> StateSpaceEstimate:
        first_variance = self.first_variance or estimator.variance
        if self.given is not None:
            given = self.given.dynamics(design, len(estimator.free), first_variance)
            dynamics = replace(given, autocorrelation=estimator.autocorrelation or 0.0)
            return StateSpaceEstimate(dynamics, (), True)
        start = estimator.start(first_variance)
        try:
            return (
                estimator.maximise_by_em(start)
                if self.estimator == "em"
                else estimator.maximise_directly(start)
            )
        except np.linalg.LinAlgError:
            raise FitError(
                "The data do not determine this model. Use fewer series or terms."
            ) from None
