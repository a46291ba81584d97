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
from engine.models.contract import Fit, Model, Outcome
from engine.models.distributions import Student
from engine.models.regression.fit import ALONE
from engine.numerics.arrays import Floats, Integers
from engine.trend.choice import CovariateChoice
from engine.trend.design import Design, with_known_lags
from engine.trend.terms import Linear, Term

_NO_DATA = "A regression by site cannot predict at a site with no data, or too few."


class SiteRegression(CovariateChoice, Model):
    """Each site's values on its own intercept and on predictors that change over time."""

    preset = "site-regression"
    title = "Regression by site"
    description = "Each site's own regression on lagged covariates. For gaps and forecasts only."
    complexity = 3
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
        terms = self.terms_of(data)
        data, notes = with_known_lags(data, terms)
        observations = Observations.of(data)
        points, y = observations.points, observations.values
        design = Design.learn(data, points, terms)
        x = design.matrix(data, points)
        coefficients, inverse_gram, freedom = _solve(points.site, len(points.sites), x, y)
        if (lacking := np.isnan(freedom)).all():
            design.least_squares(x, y)
            raise FitError(
                f"No site's values determine its {counted(x.shape[1], 'coefficient')}. Each needs "
                f"at least {x.shape[1] + 2} values, and terms that change over time."
            )
        residuals = y - np.einsum("ij,ij->i", x, coefficients[points.site])
        variance = np.bincount(points.site, residuals**2, len(freedom)) / freedom
        units, fading = Units.of(data), _autocorrelation(points, residuals) * self.persistence
        medians = np.nanmedian(coefficients @ design.to_own_scale.T, axis=0)
        rows = [
            *(
                replace(row, value=float(median))
                for row, median in zip(design.parameters(medians, units), medians, strict=True)
            ),
            Parameter(
                "error_sd", "Error standard deviation", np.nanmedian(variance**0.5), units.value
            ),
            *[Parameter("autocorrelation", "Autocorrelation", np.median(fading))]
            * self.persistence,
        ]
        few = f"Too few values for a regression at site {listing(points.sites.ids[lacking], 3)}."
        return SiteRegressionFit(
            observations=observations,
            parameters=tuple(replace(row, label=f"{row.label} (median site)") for row in rows),
            notes=(*notes, *design.notes, *[few] * bool(lacking.any())),
            design=design,
            fitted=observations.points,
            coefficients=coefficients,
            inverse_gram=inverse_gram,
            variance=variance,
            freedom=freedom,
            fading=fading,
            residuals=residuals,
        )


@dataclass(frozen=True, kw_only=True)
class SiteRegressionFit(Fit):
    """Arrays by the sites of `fitted`, NaN where a site has no regression; `residuals` by value."""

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
        """``estimate`` and ``standard_error`` on (site, term), and each site's ``error_sd``."""
        scale = self.design.to_own_scale
        spread = (
            np.einsum("ij,sjk,ik->si", scale, self.inverse_gram, scale) * self.variance[:, None]
        )
        arrays = {
            "estimate": (("site", "term"), self.coefficients @ scale.T),
            "standard_error": (("site", "term"), np.sqrt(spread)),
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
        left = np.where(np.isnan(residual), 0, self.fading[site] ** elapsed)
        variance = self.variance[site] * (1 - left**2 + leverage)
        return Student(
            mean + left * np.nan_to_num(residual), variance, self.freedom[site]
        ), problems

    def _predict_left_out(self, targets: xr.Dataset, points: Points, values: Floats) -> Outcome:
        site, mean, leverage, problems = self._moments(targets, points)
        rest, freedom = np.where(leverage > 1 - 1e-9, np.nan, 1 - leverage), self.freedom[site]
        squares = np.maximum(freedom * self.variance[site] - (values - mean) ** 2 / rest, 0)
        left_out = values - (values - mean) / rest
        distribution = Student(left_out, squares / (freedom - 1) / rest, np.maximum(freedom - 1, 2))
        return distribution, problems + (ALONE,) * bool(np.any(leverage > 1 - 1e-9))

    def _moments(
        self, targets: xr.Dataset, points: Points
    ) -> tuple[Integers, Floats, Floats, tuple[str, ...]]:
        site = points.sites.among(self.fitted.sites)[points.site]
        x = self.design.matrix(targets, points)
        lacking = (site < 0) | np.isnan(self.freedom[site])
        problems = (*self.design.problems(x), *[_NO_DATA] * bool(lacking.any()))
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
        known = self.observations.points
        before = known.latest_before(points) if self.fading.any() else np.full(len(points), -1)
        elapsed = np.where(before >= 0, points.step - known.step[before], 1)
        return np.where(before >= 0, self.residuals[before], np.nan), elapsed


def _solve(site: Integers, count: int, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """Each site's coefficients, (XᵀX)⁻¹ and degrees of freedom, which must be two or more."""
    size = x.shape[1]
    gram = np.empty((count, size, size))
    for i, j in zip(*np.tril_indices(size), strict=True):
        gram[:, i, j] = gram[:, j, i] = np.bincount(site, x[:, i] * x[:, j], count)
    pull = np.column_stack([np.bincount(site, column * y, count) for column in x.T])
    spectrum, freedom = np.linalg.eigvalsh(gram), gram[:, 0, 0] - size
    usable = (freedom >= 2) & (spectrum[:, 0] > 1e-11 * spectrum[:, -1])
    inverse = np.full_like(gram, np.nan)
    inverse[usable] = np.linalg.inv(gram[usable])
    return np.einsum("sij,sj->si", inverse, pull), inverse, np.where(usable, freedom, np.nan)


def _autocorrelation(points: Points, residuals: Floats) -> Floats:
    """At each site, between residuals one step apart; from 0 to 0.999."""
    pairs = np.flatnonzero((np.diff(points.site) == 0) & (np.round(np.diff(points.step)) == 1))
    early, late = np.nan_to_num(residuals[pairs]), np.nan_to_num(residuals[pairs + 1])
    together, apart = (
        np.bincount(points.site[pairs], terms, len(points.sites))
        for terms in (early * late, (early**2 + late**2) / 2)
    )
    return np.clip(together / np.where(apart > 0, apart, np.inf), 0, 0.999)
