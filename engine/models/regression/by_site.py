"""One regression for each site or pixel, all solved at once."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr
from pydantic import Field, NonNegativeInt

from engine.data.points import Observations, Points
from engine.data.units import Parameter, Units
from engine.errors import FitError, InputError, counted, listing
from engine.folds.scheme import Scheme
from engine.models.contract import Fit, Model
from engine.models.distributions import Student
from engine.models.prediction import Outcome
from engine.models.regression.fit import FULL_LEVERAGE
from engine.numerics.arrays import Floats, Integers
from engine.trend.choice import CovariateSettings
from engine.trend.design import Design, with_known_lags
from engine.trend.drift import drift_notes
from engine.trend.terms import Linear, Term

_NO_DATA = "A regression by site cannot predict at a site with no data, or too few."


class SiteRegression(CovariateSettings, Model):
    """A regression of each site's values on its own intercept and on time-varying predictors."""

    preset = "site-regression"
    title = "Regression by site"
    plain_words = ("Each site's own trend", "each site's own pattern over time")
    description = "Each site's own regression on lagged covariates. For gaps and forecasts only."
    complexity = 3
    needs_time = True
    leaves_one_out = True

    lags: tuple[NonNegativeInt, ...] = Field(
        default=(0,),
        min_length=1,
        title="Lags (steps)",
        description="How much earlier each covariate is taken, such as: 6; 12",
    )
    persistence: bool = Field(
        default=False,
        title="Carry the last residual on",
        description="It fades at the rate of the site's own autocorrelation.",
    )

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        if reason := super().objection(data, scheme):
            return reason
        if scheme.question == "place":
            return "It needs a site's own record, so it cannot predict a place with no monitor."
        if scheme.name == "loo" and self.persistence:
            return "With persistence it cannot leave single values out. Use gaps instead."
        return None

    def terms_of(self, data: xr.Dataset) -> list[Term]:
        """The covariates at each lag, and the further terms."""
        fixed = [n for n in self.covariates_of(data) if n in data and "time" not in data[n].dims]
        if fixed and self.covariates is not None:
            raise InputError(
                f"{listing(fixed)} never changes at a site, so it explains nothing there."
            )
        names = [name for name in self.covariates_of(data) if name not in fixed]
        return [*(Linear(of=name, lag=lag) for name in names for lag in self.lags), *self.terms]

    def fit(self, data: xr.Dataset) -> "SiteRegressionFit":
        self._refuse_survey(data)
        terms = self.terms_of(data)
        data, notes = with_known_lags(data, terms)
        observations = Observations.of(data)
        points, y = observations.points, observations.values
        design = Design.learn(data, points, terms)
        x = design.matrix(data, points)
        coefficients, inverse_gram, freedom = _solve(points.site, len(points.sites), x, y)
        if (lacking := np.isnan(freedom)).all():
            design.least_squares(x, y)  # raises a more specific error if the terms are collinear
            raise FitError(
                f"No site's values determine its {counted(x.shape[1], 'coefficient')}. Each needs "
                f"at least {x.shape[1] + 2} values, and terms that change over time."
            )
        residuals = y - np.einsum("ij,ij->i", x, coefficients[points.site])
        variance = np.bincount(points.site, residuals**2, len(freedom)) / freedom
        units = Units.of(data)
        autocorrelation = (
            _autocorrelation(points, residuals) if self.persistence else np.zeros(len(freedom))
        )
        medians = np.nanmedian(coefficients @ design.to_own_scale.T, axis=0)
        rows = [
            *(
                replace(row, value=float(median))
                for row, median in zip(design.parameters(medians, units), medians, strict=True)
            ),
            Parameter(
                "error_sd", "Error standard deviation", np.nanmedian(variance**0.5), units.value
            ),
        ]
        if self.persistence:
            rows.append(Parameter("autocorrelation", "Autocorrelation", np.median(autocorrelation)))
        notes += design.notes
        if lacking.any():
            sites = listing(points.sites.ids[lacking], 3)
            notes += (f"Too few values for a regression at site {sites}.",)
        if not self.persistence and np.nanmax(variance) > 1e-20 * y.var():
            notes += drift_notes(points.step, residuals)
        return SiteRegressionFit(
            observations=observations,
            parameters=tuple(replace(row, label=f"{row.label} (median site)") for row in rows),
            notes=notes,
            design=design,
            fitted=observations.points,
            coefficients=coefficients,
            inverse_gram=inverse_gram,
            variance=variance,
            freedom=freedom,
            fading=autocorrelation,
            residuals=residuals,
        )


@dataclass(frozen=True, kw_only=True)
class SiteRegressionFit(Fit):
    """A separate regression at each site, as the preset `site-regression` returns it.

    It has the attributes and methods of `Fit`, and those below. Arrays by site follow the sites of
    `fitted`, and are NaN where a site has too few values. `parameters` holds medians over the
    sites.

    Attributes
    ----------
    design : Design
        The terms, which all sites share.
    fitted : Points
        The points that were fitted.
    coefficients : ndarray
        The estimates β over (site, term), for the design's standardised columns.
    inverse_gram : ndarray
        Each site's (XᵀX)⁻¹.
    variance : ndarray
        Each site's error variance σ².
    freedom : ndarray
        Each site's residual degrees of freedom.
    fading : ndarray
        Each site's autocorrelation ρ of residuals one step apart; 0 without `persistence`.
    residuals : ndarray
        The residual of each observation.

    Notes
    -----
    At a target with the terms x, which lies u steps after the site's latest residual e, the
    distribution is Student's t with

        mean = xᵀβ + ρᵘ e,    variance = σ² (1 − ρ²ᵘ + xᵀ(XᵀX)⁻¹x)

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(time=slice(30), site=slice(20))
    >>> fit = engine.make_model("site-regression", terms=[{"of": "time"}]).fit(data)
    >>> dict(fit.site_coefficients()["estimate"].sizes)
    {'site': 20, 'term': 2}
    """

    interpolates = False

    design: Design
    fitted: Points
    coefficients: Floats
    inverse_gram: Floats
    variance: Floats
    freedom: Floats
    fading: Floats
    residuals: Floats

    def site_coefficients(self) -> xr.Dataset:
        """Return each site's coefficients, on the covariates' own scales.

        Returns
        -------
        xarray.Dataset
            `estimate` and `standard_error` over (site, term), and each site's `error_sd`.
        """
        scale = self.design.to_own_scale
        variances = (
            np.einsum("ij,sjk,ik->si", scale, self.inverse_gram, scale) * self.variance[:, None]
        )
        arrays = {
            "estimate": (("site", "term"), self.coefficients @ scale.T),
            "standard_error": (("site", "term"), np.sqrt(variances)),
            "error_sd": ("site", np.sqrt(self.variance)),
        }
        return xr.Dataset(arrays, {"site": self.fitted.sites.ids, "term": self.design.labels})

    def with_data(self, data: xr.Dataset) -> Self:
        fit = super().with_data(data)
        mean = self._moments(data, fit.observations.points)[1]
        return replace(fit, residuals=fit.observations.values - mean)

    def trend(self, targets: xr.Dataset, points: Points) -> Floats:
        return self._moments(targets, points)[1]

    def _predict(self, targets: xr.Dataset, points: Points) -> Outcome:
        site, mean, leverage, problems = self._moments(targets, points)
        residual, elapsed = self._last_residuals(points)
        decay = np.where(np.isnan(residual), 0, self.fading[site] ** elapsed)
        variance = self.variance[site] * (1 - decay**2 + leverage)
        return Student(
            mean + decay * np.nan_to_num(residual), variance, self.freedom[site]
        ), problems

    def _predict_left_out(self, targets: xr.Dataset, points: Points, values: Floats) -> Outcome:
        site, mean, leverage, problems = self._moments(targets, points)
        one_minus_leverage = np.where(leverage > 1 - 1e-9, np.nan, 1 - leverage)
        freedom = self.freedom[site]
        squares = np.maximum(
            freedom * self.variance[site] - (values - mean) ** 2 / one_minus_leverage, 0
        )
        left_out = values - (values - mean) / one_minus_leverage
        distribution = Student(
            left_out, squares / (freedom - 1) / one_minus_leverage, np.maximum(freedom - 1, 2)
        )
        return distribution, (*problems, FULL_LEVERAGE) if np.any(leverage > 1 - 1e-9) else problems

    def _moments(
        self, targets: xr.Dataset, points: Points
    ) -> tuple[Integers, Floats, Floats, tuple[str, ...]]:
        """Each point's index among the fitted sites, mean and leverage; and any problems."""
        site = points.sites.among(self.fitted.sites)[points.site]
        x = self.design.matrix(targets, points)
        lacking = (site < 0) | np.isnan(self.freedom[site])
        problems = self.design.problems(x)
        if lacking.any():
            problems += (_NO_DATA,)
        x[lacking] = np.nan
        leverage = sum(
            column * np.einsum("ij,ij->i", x, self.inverse_gram[site, at])
            for at, column in enumerate(x.T)
        )
        return (
            site,
            np.einsum("ij,ij->i", x, self.coefficients[site]),
            np.asarray(leverage),
            problems,
        )

    def _last_residuals(self, points: Points) -> tuple[Floats, Floats]:
        """The latest residual before each target at its site, or NaN; and the steps since."""
        observed = self.observations.points
        before = observed.latest_before(points) if self.fading.any() else np.full(len(points), -1)
        elapsed = np.where(before >= 0, points.step - observed.step[before], 1)
        return np.where(before >= 0, self.residuals[before], np.nan), elapsed


def _solve(site: Integers, count: int, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """Each site's coefficients, (XᵀX)⁻¹ and degrees of freedom, which must be two or more."""
    size = x.shape[1]
    gram = np.empty((count, size, size))
    for i, j in zip(*np.tril_indices(size), strict=True):
        gram[:, i, j] = gram[:, j, i] = np.bincount(site, x[:, i] * x[:, j], count)
    information_vector = np.column_stack([np.bincount(site, column * y, count) for column in x.T])
    eigenvalues, freedom = np.linalg.eigvalsh(gram), gram[:, 0, 0] - size
    usable = (freedom >= 2) & (eigenvalues[:, 0] > 1e-11 * eigenvalues[:, -1])
    inverse = np.full_like(gram, np.nan)
    inverse[usable] = np.linalg.inv(gram[usable])
    return (
        np.einsum("sij,sj->si", inverse, information_vector),
        inverse,
        np.where(usable, freedom, np.nan),
    )


def _autocorrelation(points: Points, residuals: Floats) -> Floats:
    """Each site's correlation between residuals one step apart, clipped to 0 to 0.999."""
    pairs = np.flatnonzero((np.diff(points.site) == 0) & (np.round(np.diff(points.step)) == 1))
    early = np.nan_to_num(residuals[pairs])
    late = np.nan_to_num(residuals[pairs + 1])
    cross_products, squares = (
        np.bincount(points.site[pairs], terms, len(points.sites))
        for terms in (early * late, (early**2 + late**2) / 2)
    )
    return np.clip(cross_products / np.where(squares > 0, squares, np.inf), 0, 0.999)
