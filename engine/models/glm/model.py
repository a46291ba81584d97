"""The settings of the presets `glm` and `gam`, and their fitting."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from pydantic import Field

from engine.data.points import Observations, Points
from engine.data.units import Parameter, Units
from engine.errors import FitError
from engine.folds.scheme import Scheme
from engine.models.glm.extrapolation import SplineExtrapolation
from engine.models.glm.families import Family
from engine.models.glm.fit import GlmDesign, GlmFit
from engine.models.glm.settings import ResponseModel
from engine.models.glm.smooths import default_smooths, penalty_blocks
from engine.models.glm.solver import PenaltyBlock, PirlsSolution, Response, pearson_residuals, solve
from engine.numerics.arrays import Floats
from engine.parallel.threads import one_blas_thread
from engine.trend.choice import CovariateSettings, TermSettings
from engine.trend.design import Design, with_known_lags
from engine.trend.drift import drift_notes, uses_time
from engine.trend.terms import Polynomial, Term

_MAX_VALUES = 100_000
_MAX_SITE_EFFECTS = 300
_BYTES_PER_SMOOTHED_VALUE = 4_000
_VALUES_FOR_CHOICE = 5_000
_SMALL_COUNT = 5
_SEPARATED = (
    "Some terms predict some values with certainty, so their coefficients grow without limit and "
    "their standard errors mean nothing. Use fewer terms."
)


class _GeneralisedModel(ResponseModel):
    """What the GLM and the GAM share: the choice of family, and the fitting."""

    leaves_one_out = True

    @abstractmethod
    def terms_of(self, data: xr.Dataset) -> Sequence[Term | str]:
        """All terms of the linear predictor, for these data."""

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        if self.family == "auto" or self.trials is not None:
            return None
        return Family(self.family).objection(Observations.of(data).values, np.ones(1))

    def fit(self, data: xr.Dataset) -> GlmFit:
        with one_blas_thread():  # on many small matrices, threads only wait for each other
            return self._fit(data)

    def _fit(self, data: xr.Dataset) -> GlmFit:
        terms = self.terms_of(data)
        data, notes = with_known_lags(data, terms)
        observations = Observations.of(data)
        if not np.ptp(observations.values):
            raise FitError("All values are equal, so there is nothing to explain.")
        rows = _random_rows(len(observations.values), _MAX_VALUES)
        if len(rows) < len(observations.values):
            notes += (f"The estimates come from a random {len(rows):,} of the values.",)
        points = observations.points.take(rows)
        values = observations.values[rows]
        design = Design.learn(data, points, terms)
        predictors, blocks = self._penalties(
            GlmDesign(design, None, self.exposure, self.trials or 1), data, points
        )
        x = predictors.matrix(data, points)
        response = predictors.checked_response(data, points, values)
        free = [0, *(at for at, c in enumerate(design.columns, start=1) if c.term not in blocks)]
        # Raises an error if the unpenalised columns are collinear.
        design.keeping(np.isin(np.arange(1, len(design.labels)), free)).least_squares(
            x[:, free], values
        )
        family = self._family(x[:, : len(design.labels)], response, values, blocks)
        solution = solve(x, response, family, list(blocks.values()))
        log_likelihood, aic = _likelihood(solution, x, response, values)
        if solution.is_separated:
            notes += (_SEPARATED,)
        notes += design.notes
        if not solution.converged:
            notes += ("The fit did not converge.",)
        extrapolation = SplineExtrapolation.of(design, points.step, x, response, solution)
        if extrapolation is None and uses_time(design):
            linear = x @ solution.coefficients + response.offset
            notes += drift_notes(points.step, pearson_residuals(solution.family, linear, response))
        names = ["sites" if number < 0 else design.terms[number].label for number in blocks]
        fit = GlmFit(
            observations=observations,
            objective=log_likelihood,
            objective_name="log-likelihood",
            criteria={} if aic is None else {"aic": aic},
            converged=solution.converged,
            notes=notes,
            predictors=predictors,
            solution=solution,
            smooths=dict(zip(names, solution.effective.tolist(), strict=True)),
            site_variance=float(solution.family.dispersion / solution.strengths[-1])
            if -1 in blocks
            else 0.0,
            extrapolation=extrapolation,
        )
        return _with_parameters(fit, Units.of(data), free)

    def _penalties(
        self, predictors: GlmDesign, data: xr.Dataset, points: Points
    ) -> tuple[GlmDesign, dict[int, PenaltyBlock]]:
        """The predictors, and their penalties by the term's number; -1 for the sites' effects."""
        return predictors, {}

    def _family(
        self, x: Floats, response: Response, values: Floats, blocks: dict[int, PenaltyBlock]
    ) -> Family:
        """The family that is set; or, of those that suit the values, the one of the lowest AIC."""
        names: list[str]
        if self.family != "auto":
            names = [self.family]
        elif self.trials is not None or (self.exposure is None and np.isin(values, (0, 1)).all()):
            names = ["binomial"]
        else:
            names = ["poisson", "negative-binomial", "gamma"]
            if self.exposure is None:
                names.append("gaussian")
        self._check_link(names)
        if names[1:] and np.all(values == np.round(values)):
            names.remove("gamma")  # counts are scored as counts
        suitable = [f for f in map(Family, names) if not f.objection(values, response.trials)]
        if suitable[1:] and suitable[0].name == "poisson" and np.median(values) < _SMALL_COUNT:
            suitable = suitable[:2]  # a narrow Gaussian density would outscore any probability
        if not suitable:
            Family(names[0]).check(values, response.trials)
        rows = _random_rows(len(values), _VALUES_FOR_CHOICE)
        smooths = [b for n, b in blocks.items() if n >= 0]
        part = Response(response.values[rows], response.trials[rows], response.offset[rows])

        def aic(family: Family) -> float:
            try:
                solution = solve(x[rows], part, family, smooths)
            except (FitError, np.linalg.LinAlgError):
                return np.inf
            return _likelihood(solution, x[rows], part, values[rows])[1] or np.inf

        return min(reversed(suitable), key=aic) if suitable[1:] else suitable[0]


class Glm(TermSettings, _GeneralisedModel):
    """A generalised linear model, in which the link of the mean is linear in the terms."""

    preset = "glm"
    title = "Generalised linear model"
    plain_words = ("Generalised trend", "a trend that is fitted to all values")
    description = "A regression for counts, shares and positive amounts (GLM)."
    complexity = 3

    def covariates_of(self, data: xr.Dataset) -> list[str]:
        names = super().covariates_of(data)
        return names if self.covariates else self._without_exposure_and_trials(names)


class Gam(CovariateSettings, _GeneralisedModel):
    """A generalised additive model.

    Splines, harmonics, spatial functions and their products are penalised.
    """

    preset = "gam"
    title = "Additive model"
    plain_words = ("Smooth trend", "smooth curves that are fitted to all values")
    description = "Smooth curves in space, time and covariates, as wiggly as the data bear (GAM)."
    survey_words = (
        "Smooth curves in space and covariates, as wiggly as the data bear (GAM).",
        plain_words[1],
    )
    complexity = 4
    python_seconds = 0.15

    coordinates: bool = Field(default=True, title="Smooth in space", description="A surface.")
    time: bool = Field(
        default=True,
        title="Smooth in time",
        json_schema_extra={"needs_time": True},
        description="A curve, with any cycles and trend that the data show.",
    )
    site_effects: bool = Field(
        default=True,
        title="A level for each site",
        description="Keeps the surface from bending to single sites. For up to 300 sites.",
    )

    def memory_needed(self, data: xr.Dataset, workers: int = 1) -> float:
        design = _BYTES_PER_SMOOTHED_VALUE * min(data["value"].size, _MAX_VALUES)
        return super().memory_needed(data, workers) + design

    def covariates_of(self, data: xr.Dataset) -> list[str]:
        names = super().covariates_of(data)
        return names if self.covariates else self._without_exposure_and_trials(names)

    def terms_of(self, data: xr.Dataset) -> Sequence[Term | str]:
        given_labels = {term.label for term in self.terms}
        if any(isinstance(term, Polynomial) and term.of == "time" for term in self.terms):
            given_labels.add("time")  # the polynomial holds the line
        smooths = default_smooths(data, self.coordinates, self.time, self.covariates_of(data))
        return [
            *(t for t in smooths if isinstance(t, str) or t.label not in given_labels),
            *self.terms,
        ]

    def _penalties(
        self, predictors: GlmDesign, data: xr.Dataset, points: Points
    ) -> tuple[GlmDesign, dict[int, PenaltyBlock]]:
        blocks = penalty_blocks(predictors.design, data, points)
        used = np.unique(points.site)
        if not (self.site_effects and 1 < len(used) <= min(_MAX_SITE_EFFECTS, len(points) / 2)):
            return predictors, blocks
        first = len(predictors.design.labels)
        blocks[-1] = PenaltyBlock(slice(first, first + len(used)), np.eye(len(used)))
        return replace(predictors, sites=points.sites.take(used)), blocks


def _random_rows(size: int, limit: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).permutation(size)[:limit])


def _likelihood(
    solution: PirlsSolution, x: Floats, response: Response, values: Floats
) -> tuple[float | None, float | None]:
    """The log-likelihood and AIC. The dispersion in them is the deviance per value."""
    family = solution.family
    if family.name == "quasi-poisson" or not solution.deviance:
        return None, None
    family = replace(family, dispersion=solution.deviance / len(values))
    fitted = family.distribution(x @ solution.coefficients + response.offset, response.trials)
    total = float(fitted.log_density(values).sum())
    count = len(values) - solution.freedom
    if family.has_dispersion or family.name == "negative-binomial":
        count += 1
    return total, 2 * (count - total)


def _with_parameters(fit: GlmFit, units: Units, free: list[int]) -> GlmFit:
    """The fit with its parameter table, and a note on any overdispersion.

    `free` lists the unpenalised columns.
    """
    family, check = fit.solution.family, fit.dispersion_check()
    link = {"gaussian": units.value, "binomial": "log odds"}.get(family.name, f"log {units.value}")
    rows = fit.coefficients.parameters(replace(units, value=link))
    optional = []
    if family.name == "negative-binomial":
        optional.append(Parameter("theta", "Negative binomial θ", family.size))
    if family.has_dispersion:
        optional.append(Parameter("dispersion", "Dispersion", family.dispersion))
    if "sites" in fit.smooths:
        site_sd = fit.site_variance**0.5
        optional.append(Parameter("site_sd", "Spread of the sites' levels", site_sd, link))
    parameters = (
        Parameter("family", "Family", family.name),
        *(rows[at] for at in free if at or not fit.smooths),
        *(
            Parameter(f"edf.{n}", f"Effective size of {n}", size, "coefficients")
            for n, size in fit.smooths.items()
        ),
        *optional,
        Parameter("deviance", "Deviance", fit.solution.deviance),
    )
    is_overdispersed = family.name in ("poisson", "binomial") and check.p_value < 0.01
    note = (
        f"The values vary {check.pearson_ratio:.2g} times as much as this family allows, so its "
        "intervals are too narrow."
        + (" Try the negative binomial." if family.name == "poisson" else "")
    )
    return replace(
        fit, parameters=parameters, notes=(*fit.notes, note) if is_overdispersed else fit.notes
    )
