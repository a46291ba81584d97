"""The automatic search for a model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import xarray as xr
from pydantic import Field

from engine.data.dataset import covariate_names, is_survey
from engine.data.points import ReferenceFrame
from engine.data.secondary.variables import covering_names
from engine.data.space.geometry import Sites
from engine.data.wild_values import wild_values, wild_values_note
from engine.errors import InputError, listing
from engine.folds.scheme import Scheme, instead_of_loo
from engine.folds.tuning import forecast_scheme
from engine.geography.elevation import ELEVATION, has_relief, with_elevation
from engine.models.anomalies.empirical import EmpiricalCovariance
from engine.models.anomalies.model import Anomalies
from engine.models.autoregression.model import VectorAutoregression
from engine.models.cokriging.model import Cokriging
from engine.models.contract import Model, TunedModel
from engine.models.ensembles.inner_validation import InnerValidation
from engine.models.ensembles.proposals import MAX_COVARIATES, is_large_network, search_space
from engine.models.ensembles.search import Listener, ModelSearch
from engine.models.ensembles.stack import NO_SINGLE_VALUES, StackFit, blend, without_wild_values
from engine.models.kriging.presets import SpatialKriging, SumMetricKriging
from engine.models.memory import blend_bytes
from engine.models.state_space.model import StateSpace
from engine.parallel.threads import one_blas_thread
from engine.settings import CovariateNames
from engine.trend.choice import sampled_covariates, usable_covariates
from engine.trend.inputs import is_missing


class Auto(TunedModel):
    """The automatic search, which tries each kind of model, refines the best and blends them."""

    preset = "auto"
    title = "Automatic search"
    plain_words = (
        "Best blend found",
        "a blend of the methods that did best in an automatic search",
    )
    description = "Tries transforms, covariates, trends and families, and blends the best."
    complexity = 10
    python_seconds = 1.2
    is_search = True

    budget: float = Field(
        default=60,
        gt=0,
        title="Budget (s)",
        description="Work after which nothing more is tried, in seconds of a typical processor.",
    )
    covariates: CovariateNames | None = Field(
        default=None,
        title="Covariates to try",
        description="Automatic: the terrain, and complete numbers by site, time or grid.",
    )

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        return f"{NO_SINGLE_VALUES} {instead_of_loo(data)}" if scheme.name == "loo" else None

    def secondary_variables(self, data: xr.Dataset) -> list[str]:
        return covering_names(data)

    def for_targets(self, data: xr.Dataset, targets: xr.Dataset) -> Self:
        search = self.restricted_to(data, targets) if self.covariates is None else self
        frame = ReferenceFrame.of(data)
        is_ahead = np.all(frame.steps(targets) > frame.steps(data).max())
        is_at_sites = np.all(Sites.of(targets, frame.projected).among(Sites.of(data)) >= 0)
        scheme = forecast_scheme(data, targets) if is_ahead and is_at_sites else None
        return search.aimed_at(scheme) if scheme else search

    def restricted_to(self, data: xr.Dataset, targets: xr.Dataset) -> Self:
        """The search, without the covariates that most of the targets lack.

        By default it also tries those of a survey's other columns that the targets have.
        """
        usual = wanted = list(self.covariates or ())
        if self.covariates is None:
            usual, wanted = default_covariates(data), candidate_covariates(data)
        kept = [
            name
            for name in wanted
            if name == ELEVATION
            or (name in targets and is_missing(targets[name].values).mean() < 0.5)
        ]
        return self if kept == usual else self.replace(covariates=kept)

    def memory_needed(self, data: xr.Dataset, workers: int = 1) -> float:
        """The search itself works on a sample. This is for a blend of its largest usual members."""
        scheme = self.scheme or Scheme()
        kinds: list[Model] = [SpatialKriging()]
        if scheme.question == "place":
            kinds += [Anomalies(), SumMetricKriging() if is_large_network(data) else StateSpace()]
        else:
            kinds += [VectorAutoregression(), EmpiricalCovariance(), StateSpace()]
        if secondary := covering_names(data):
            kinds += [Cokriging(secondary=tuple(secondary))]
        usable = (model for model in kinds if model.objection(data, scheme) is None)
        return blend_bytes(data, workers, (model.memory_needed(data, workers) for model in usable))

    def fit(self, data: xr.Dataset, on_progress: Listener | None = None) -> StackFit:
        """Run the search, and fit the blend of its finalists.

        `on_progress` is called with the leaderboard after each model. It may raise an exception to
        stop the search.
        """
        names = default_covariates(data) if self.covariates is None else list(self.covariates)
        available = covariate_names(with_elevation(data))
        if unknown := [name for name in names if name not in available]:
            raise InputError(
                f"There is no covariate {listing(unknown)}. The data have {listing(available)}."
            )
        with one_blas_thread():
            validation = InnerValidation.of(without_wild_values(data), self.scheme)
            max_leading = MAX_COVARIATES if self.covariates is None else len(names)
            search = ModelSearch(
                validation, search_space(validation, names, max_leading), self.budget, on_progress
            )
            finalists = search.finalists()
            failures = [] if finalists else list(dict.fromkeys(row.status for row in search.rows))
            fit = blend(
                search.validation, finalists, [*failures, *search.notes, *_wild_notes(data)]
            )
        leaderboard = search.leaderboard().join(fit.leaderboard["weight"])
        leaderboard = leaderboard[["rmse", "status", "weight", "mae"]]
        leaderboard.update(fit.leaderboard[["rmse", "mae"]])
        return replace(
            fit,
            leaderboard=leaderboard.sort_values(search.validation.score, kind="stable"),
            skips_wild_values=True,
        )


def _wild_notes(data: xr.Dataset) -> list[str]:
    note = wild_values_note(data, wild_values(data))
    return [f"{note} The search leaves such values out."] if note else []


def candidate_covariates(data: xr.Dataset) -> list[str]:
    """The covariates that the search tries by default, provided that its targets have them."""
    return default_covariates(data, sampled_covariates(data) if is_survey(data) else ())


def default_covariates(data: xr.Dataset, supplied: Sequence[str] = ()) -> list[str]:
    """The covariates that the search tries by default: the safe ones, and the elevation."""
    names = usable_covariates(data, supplied)
    return [*names, ELEVATION] if has_relief(data) and ELEVATION not in names else names
