"""A fitted generalised linear or additive model."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc

from engine.data.dataset import values_of
from engine.data.geometry import Sites
from engine.data.points import Points
from engine.errors import InputError, listing
from engine.models.contract import Fit, Outcome
from engine.models.glm import solver
from engine.models.glm.solver import Response, Solution
from engine.models.regression.fit import ALONE
from engine.numerics.arrays import Floats
from engine.trend.coefficients import Coefficients
from engine.trend.design import Design
from engine.trend.inputs import Inputs
from engine.trend.terms import Category, Harmonics, Product, SpatialBasis

_ROWS_AT_ONCE, _MAX_CURVE_POINTS = 50_000, 1_000


@dataclass(frozen=True)
class Predictors:
    """A design, an indicator for each of `sites`, and the covariates that scale the response."""

    design: Design
    sites: Sites | None
    exposure: str | None
    trials: str | int

    def matrix(self, data: xr.Dataset, points: Points) -> Floats:
        """One row per point."""
        x = self.design.matrix(data, points)
        if self.sites is None:
            return x
        own = points.sites.among(self.sites)[points.site]
        return np.hstack([x, own[:, None] == np.arange(len(self.sites))])

    def response(self, data: xr.Dataset, points: Points, values: Floats) -> Response:
        """NaN where an exposure or a number of trials is missing, or is not above 0."""
        inputs = Inputs(data, points, self.design.memory)

        def positive(source: str | int) -> Floats:
            entries = (
                inputs.numbers(source) if isinstance(source, str) else source + 0 * points.step
            )
            return np.where(entries > 0, entries, np.nan)

        trials = positive(self.trials)
        return Response(values / trials, trials, np.log(positive(self.exposure or 1)))

    def problems(self, response: Response) -> tuple[str, ...]:
        """Why some of a response cannot be used."""
        sources = ((self.exposure, response.offset), (self.trials, response.trials))
        return tuple(
            f"{listing([name])} is missing or not above 0 in some places."
            for name, entries in sources
            if np.isnan(entries).any()
        )


@dataclass(frozen=True)
class Dispersion:
    """Deviance and Pearson's χ² per degree of freedom: near 1 if the family's variance is right.

    `p_value` is the chance of so large a χ² in that case.
    """

    deviance_ratio: float
    pearson_ratio: float
    p_value: float


@dataclass(frozen=True, kw_only=True)
class GlmFit(Fit):
    """`smooths` holds each penalised term's effective number of coefficients, by its label."""

    interpolates = False

    predictors: Predictors
    solution: Solution
    smooths: dict[str, float]
    site_variance: float

    @property
    def coefficients(self) -> Coefficients:
        """Those of the design, in the link's scale."""
        solution, size = self.solution, len(self.predictors.design.labels)
        return Coefficients(
            self.predictors.design,
            solution.coefficients[:size],
            solution.family.dispersion * solution.inverse[:size, :size],
            solution.freedom if solution.family.has_dispersion else None,
        )

    def coefficient_table(self) -> pd.DataFrame:
        """Each column's estimate, standard error, p-value and variance inflation."""
        return self.coefficients.table()

    def coefficient_correlation(self) -> pd.DataFrame:
        """The correlations between the estimates."""
        return self.coefficients.correlation()

    def linear_predictor(self, targets: xr.Dataset) -> xr.Dataset:
        """The terms' sum as ``mean``, with its ``standard_error``: in the link's scale, and without
        any exposure or site effect.
        """
        return self.coefficients.linear_predictor(targets)

    def dispersion_check(self) -> Dispersion:
        """Whether counts vary more than the family allows."""
        found = self.solution
        p_value = float(chdtrc(found.freedom, found.pearson))
        return Dispersion(found.deviance / found.freedom, found.pearson / found.freedom, p_value)

    def residuals(
        self, data: xr.Dataset, kind: Literal["deviance", "pearson"] = "deviance"
    ) -> xr.Dataset:
        """The data set of deviance or Pearson residuals."""
        if kind not in ("deviance", "pearson"):
            raise InputError("The kind of residuals must be 'deviance' or 'pearson'.")
        points = self.observations.frame.points(data, ~np.isnan(values_of(data)))
        response = self.predictors.response(data, points, values_of(data)[points.row, points.site])
        linear = self._linear(data, points)[0] + response.offset
        function = solver.deviance_residuals if kind == "deviance" else solver.pearson_residuals
        values = function(self.solution.family, linear, response)
        return points.laid_on(data, values, long_name=f"{kind.capitalize()} residual", units="")

    def partial_effects(self, data: xr.Dataset) -> dict[str, pd.DataFrame]:
        """For each term of one input: its ``effect`` in the link and its ``standard_error``, at the
        input's values in `data`; for a surface, by site.
        """
        design, coefficients, effects = self.predictors.design, self.coefficients, {}
        assert coefficients.covariance is not None
        points = self.observations.frame.points(data, ~np.isnan(values_of(data)))
        inputs = Inputs(data, points, design.memory)
        for number, term in enumerate(design.terms):
            own = [at for at, column in enumerate(design.columns, start=1) if column.term == number]
            if not own:
                continue
            if isinstance(term, SpatialBasis):
                name, entries = "site", points.sites.ids[points.site]
            elif isinstance(term, Harmonics):
                name, entries = "step of the cycle", np.round(points.step % term.length(inputs))
            elif len(term.needs) == 1 and not isinstance(term, Category | Product):
                name, entries = term.needs[0][0], inputs(*term.needs[0])
            else:
                continue
            distinct, first = np.unique(entries, return_index=True)
            some = slice(None, None, 1 if name == "site" else -(-len(first) // _MAX_CURVE_POINTS))
            x = design.matrix(data, points.take(first[some]))[:, own]
            variance = np.sum(x @ coefficients.covariance[np.ix_(own, own)] * x, axis=1)
            table = {"effect": x @ coefficients.values[own], "standard_error": np.sqrt(variance)}
            effects[term.label] = pd.DataFrame(table, pd.Index(distinct[some], name=name)).dropna()
        return effects

    def _predict(self, targets: xr.Dataset, points: Points) -> Outcome:
        linear, leverage, unseen, problems = self._linear(targets, points)
        response, family = self.predictors.response(targets, points, linear), self.solution.family
        linear = linear + response.offset + 0 * response.trials
        distribution = family.distribution(
            linear, response.trials, leverage * family.dispersion, unseen
        )
        return distribution, (*problems, *self.predictors.problems(response))

    def _predict_left_out(self, targets: xr.Dataset, points: Points, values: Floats) -> Outcome:
        """One Newton step away from the fit to all values, which is exact for the Gaussian."""
        linear, leverage, _, problems = self._linear(targets, points)
        response, family = self.predictors.response(targets, points, values), self.solution.family
        weights, z = solver.working(family, linear + response.offset, response)
        alone = weights * leverage > 1 - 1e-9
        rest = np.where(alone, np.nan, 1 - weights * leverage)
        left_out = z - (z - linear) / rest + response.offset
        distribution = family.distribution(
            left_out, response.trials, leverage / rest * family.dispersion
        )
        return distribution, problems + (ALONE,) * bool(alone.any())

    def _linear(
        self, targets: xr.Dataset, points: Points
    ) -> tuple[Floats, Floats, Floats, tuple[str, ...]]:
        """xᵀβ, xᵀVx, the variance of an unknown site's effect, and any problems."""
        design, sites, problems = self.predictors.design, self.predictors.sites, list[str]()
        linear, leverage = np.empty((2, len(points)))
        for rows in (slice(at, at + _ROWS_AT_ONCE) for at in range(0, len(points), _ROWS_AT_ONCE)):
            x = self.predictors.matrix(targets, points.take(rows))
            linear[rows] = x @ self.solution.coefficients
            leverage[rows] = np.sum(x @ self.solution.inverse * x, axis=1)
            problems += design.problems(x[:, : len(design.labels)])
        is_new = (
            np.zeros(len(points)) if sites is None else points.sites.among(sites)[points.site] < 0
        )
        unseen = np.where(is_new, self.site_variance, 0.0)
        return linear, leverage, unseen, tuple(dict.fromkeys(problems))
