"""A fitted generalised linear or additive model."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc

from engine.data.dataset import values_of
from engine.data.points import Points
from engine.data.space.geometry import Sites
from engine.errors import FitError, InputError, listing
from engine.models.contract import Fit
from engine.models.glm import solver
from engine.models.glm.extrapolation import SplineExtrapolation
from engine.models.glm.solver import PirlsSolution, Response
from engine.models.prediction import Outcome
from engine.models.regression.fit import FULL_LEVERAGE
from engine.models.residuals import Residuals
from engine.numerics.arrays import Floats
from engine.trend.coefficients import Coefficients
from engine.trend.design import Design
from engine.trend.inputs import Inputs
from engine.trend.terms import Category, Harmonics, Product, SpatialBasis

_ROWS_AT_ONCE = 50_000
_MAX_CURVE_POINTS = 1_000


@dataclass(frozen=True)
class GlmDesign:
    """The predictors of a GLM or GAM.

    They are a design, an indicator for each of `sites` if there are site effects, and the
    covariates that hold the `exposure` and the number of `trials`.
    """

    design: Design
    sites: Sites | None
    exposure: str | None
    trials: str | int

    def matrix(self, data: xr.Dataset, points: Points) -> Floats:
        """The design matrix, with a row for each point and any site indicators last."""
        x = self.design.matrix(data, points)
        if self.sites is None:
            return x
        columns = points.sites.among(self.sites)[points.site]
        return np.hstack([x, columns[:, None] == np.arange(len(self.sites))])

    def response(self, data: xr.Dataset, points: Points, values: Floats) -> Response:
        """The response, NaN where the exposure or the trials are missing or not above 0."""
        inputs = Inputs(data, points, self.design.memory)

        def positive(source: str | int) -> Floats:
            entries = (
                inputs.numbers(source) if isinstance(source, str) else source + 0 * points.step
            )
            return np.where(entries > 0, entries, np.nan)

        trials = positive(self.trials)
        return Response(values / trials, trials, np.log(positive(self.exposure or 1)))

    def checked_response(self, data: xr.Dataset, points: Points, values: Floats) -> Response:
        """The response to learn from, whose exposure and trials must all be usable."""
        response = self.response(data, points, values)
        if problems := self.problems(response):
            raise FitError(" ".join(problems))
        if np.any(response.trials % 1):
            raise InputError(f"{listing([self.trials])} must hold whole numbers of trials.")
        return response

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
    """A check of whether values vary more than their family allows.

    Attributes
    ----------
    deviance_ratio, pearson_ratio : float
        The deviance and Pearson's χ², each per residual degree of freedom. They are near 1 if the
        family's variance is right.
    p_value : float
        The probability of so large a χ² in that case.
    """

    deviance_ratio: float
    pearson_ratio: float
    p_value: float


@dataclass(frozen=True, kw_only=True)
class GlmFit(Fit):
    """A fitted generalised linear or additive model, as the presets `glm` and `gam` return it.

    It has the attributes and methods of `Fit`, and those below.

    Attributes
    ----------
    predictors : GlmDesign
        The design, any site indicators, and the names of the exposure and the trials.
    solution : PirlsSolution
        The family, the coefficients, the smoothing parameters and the deviance.
    smooths : dict of str to float
        The effective degrees of freedom of each penalised term, by its label.
    site_variance : float
        The variance of the site effects on the scale of the link, or 0 if there are none. It widens
        predictions at new sites.
    extrapolation : SplineExtrapolation or None
        How a spline of time fades beyond the record, and how much it widens predictions there.

    Notes
    -----
    With the link g, the mean μ at a target with the terms x satisfies

        g(μ) = xᵀβ + log(exposure)

    The link is the identity for the Gaussian family, the logit for the binomial, and otherwise the
    logarithm. A GAM minimises deviance + Σ λⱼ βᵀSⱼβ, with a penalty matrix Sⱼ for each smooth term,
    and chooses the smoothing parameters λⱼ by REML.

    References
    ----------
    Wikle, Zammit-Mangion and Cressie (2019), chapter 3.

    Examples
    --------
    These counts vary more than Poisson counts would:

    >>> import engine
    >>> fit = engine.make_model("glm", family="poisson").fit(engine.load("synthetic-counts"))
    >>> round(fit.dispersion_check().pearson_ratio, 1)
    2.8
    """

    interpolates = False

    predictors: GlmDesign
    solution: PirlsSolution
    smooths: dict[str, float]
    site_variance: float
    extrapolation: SplineExtrapolation | None = None

    @property
    def coefficients(self) -> Coefficients:
        """The coefficients of the design, on the scale of the link and without site effects."""
        solution = self.solution
        size = len(self.predictors.design.labels)
        return Coefficients(
            self.predictors.design,
            solution.coefficients[:size],
            solution.family.dispersion * solution.inverse[:size, :size],
            solution.freedom if solution.family.has_dispersion else None,
        )

    def coefficient_table(self) -> pd.DataFrame:
        """Tabulate the coefficients.

        Returns
        -------
        pandas.DataFrame
            By term, the `estimate`, `standard_error`, `p_value` and variance inflation factor
            `vif`.
        """
        return self.coefficients.table()

    def coefficient_correlation(self) -> pd.DataFrame:
        """The correlations between the estimates."""
        return self.coefficients.correlation()

    def linear_predictor(self, targets: xr.Dataset) -> xr.Dataset:
        """Evaluate xᵀβ on the scale of the link, without any exposure or site effect.

        Parameters
        ----------
        targets : xarray.Dataset
            The places and times, from `make_targets` or as part of a data set.

        Returns
        -------
        xarray.Dataset
            The `mean` and its `standard_error`, over (time, site).
        """
        return self.coefficients.linear_predictor(targets)

    def dispersion_check(self) -> Dispersion:
        """Check for overdispersion.

        Returns
        -------
        Dispersion
            The deviance and Pearson's χ² per degree of freedom, and a p-value.
        """
        solution = self.solution
        p_value = float(chdtrc(solution.freedom, solution.pearson))
        return Dispersion(
            solution.deviance / solution.freedom, solution.pearson / solution.freedom, p_value
        )

    def residuals(
        self, data: xr.Dataset, kind: Literal["deviance", "pearson"] = "deviance"
    ) -> xr.Dataset:
        """Compute deviance or Pearson residuals.

        Parameters
        ----------
        data : xarray.Dataset
            The values, with the covariates that the model uses.
        kind : {"deviance", "pearson"}, default "deviance"
            The signed root of each value's share of the deviance, or its error divided by the root
            of the variance function.

        Returns
        -------
        xarray.Dataset
            A data set whose `value` holds the residuals.
        """
        if kind not in ("deviance", "pearson"):
            raise InputError("The kind of residuals must be 'deviance' or 'pearson'.")
        points = self.observations.frame.points(data, ~np.isnan(values_of(data)))
        response = self.predictors.response(data, points, values_of(data)[points.row, points.site])
        linear = self._linear(data, points)[0] + response.offset
        function = solver.deviance_residuals if kind == "deviance" else solver.pearson_residuals
        values = function(self.solution.family, linear, response)
        return points.laid_on(data, values, long_name=f"{kind.capitalize()} residual", units="")

    def residual_diagnostics(self, data: xr.Dataset) -> Residuals:
        fitted = self.predict(data, ~np.isnan(values_of(data))).mean.values
        kinds = {"Deviance": self.residuals(data), "Pearson": self.residuals(data, "pearson")}
        return Residuals(fitted, kinds)

    def partial_effects(self, data: xr.Dataset) -> dict[str, pd.DataFrame]:
        """Evaluate each term of a single input, on the scale of the link.

        Categories and interactions are left out.

        Parameters
        ----------
        data : xarray.Dataset
            The data at whose inputs the terms are evaluated.

        Returns
        -------
        dict of str to pandas.DataFrame
            By the term's label, its `effect` and `standard_error`. The index holds up to 1,000
            values of the input; for a surface the sites, and for harmonics the step of the cycle.
        """
        design = self.predictors.design
        coefficients = self.coefficients
        effects = {}
        assert coefficients.covariance is not None
        points = self.observations.frame.points(data, ~np.isnan(values_of(data)))
        inputs = Inputs(data, points, design.memory)
        for number, term in enumerate(design.terms):
            columns = [
                at for at, column in enumerate(design.columns, start=1) if column.term == number
            ]
            if not columns:
                continue
            if isinstance(term, SpatialBasis):
                name, entries = "site", points.sites.ids[points.site]
            elif isinstance(term, Harmonics):
                name = "step of the cycle"
                entries = np.round(points.step % term.length(inputs))
            elif len(term.needs) == 1 and not isinstance(term, Category | Product):
                name, entries = term.needs[0][0], inputs(*term.needs[0])
            else:
                continue
            distinct, first = np.unique(entries, return_index=True)
            thinning = slice(
                None, None, 1 if name == "site" else -(-len(first) // _MAX_CURVE_POINTS)
            )
            x = design.matrix(data, points.take(first[thinning]))[:, columns]
            variance = np.sum(x @ coefficients.covariance[np.ix_(columns, columns)] * x, axis=1)
            table = {
                "effect": x @ coefficients.values[columns],
                "standard_error": np.sqrt(variance),
            }
            effects[term.label] = pd.DataFrame(
                table, pd.Index(distinct[thinning], name=name)
            ).dropna()
        return effects

    def _predict(self, targets: xr.Dataset, points: Points) -> Outcome:
        linear, leverage, effect_variance, problems = self._linear(targets, points)
        response = self.predictors.response(targets, points, linear)
        family = self.solution.family
        linear = linear + response.offset + 0 * response.trials
        distribution = family.distribution(
            linear, response.trials, leverage * family.dispersion, effect_variance
        )
        return distribution, (*problems, *self.predictors.problems(response))

    def _predict_left_out(self, targets: xr.Dataset, points: Points, values: Floats) -> Outcome:
        """Take one Newton step from the fit to all values, which is exact for the Gaussian."""
        linear, leverage, _, problems = self._linear(targets, points)
        response = self.predictors.response(targets, points, values)
        family = self.solution.family
        weights, z = solver.working_response(family, linear + response.offset, response)
        has_full_leverage = weights * leverage > 1 - 1e-9
        one_minus_leverage = np.where(has_full_leverage, np.nan, 1 - weights * leverage)
        left_out = z - (z - linear) / one_minus_leverage + response.offset
        distribution = family.distribution(
            left_out, response.trials, leverage / one_minus_leverage * family.dispersion
        )
        return distribution, (*problems, FULL_LEVERAGE) if has_full_leverage.any() else problems

    def _linear(
        self, targets: xr.Dataset, points: Points
    ) -> tuple[Floats, Floats, Floats, tuple[str, ...]]:
        """xᵀβ, xᵀVx, the variance of the effects of an unknown site and time, and any problems."""
        design = self.predictors.design
        sites = self.predictors.sites
        problems = list[str]()
        linear, leverage, time_variance = np.zeros((3, len(points)))
        for rows in (slice(at, at + _ROWS_AT_ONCE) for at in range(0, len(points), _ROWS_AT_ONCE)):
            x = self.predictors.matrix(targets, points.take(rows))
            if self.extrapolation is not None:
                time_variance[rows] = self.extrapolation.fade(x, points.step[rows])
            linear[rows] = x @ self.solution.coefficients
            leverage[rows] = np.sum(x @ self.solution.inverse * x, axis=1)
            problems += design.problems(x[:, : len(design.labels)])
        is_new = (
            np.zeros(len(points)) if sites is None else points.sites.among(sites)[points.site] < 0
        )
        effect_variance = np.where(is_new, self.site_variance, 0.0) + time_variance
        return linear, leverage, effect_variance, tuple(dict.fromkeys(problems))
