"""What the store holds once a study has been opened."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from dashboard.state.run import Run, ValidationPlan
from engine import Model, Study, Validation
from engine.data.dataset import is_survey
from engine.models.kriging.model import Kriging
from engine.models.kriging.presets import SpatialKriging, SumMetricKriging


def restored_fields(study: Study) -> dict[str, Any]:
    """The values of the store's fields for a study. Nothing is fitted."""
    (scheme, refit), working = study.plan, study.variogram_model
    plan, chosen = ValidationPlan(scheme=scheme, refit=refit), _named(study.chosen)
    candidates = _named(study.models) or chosen
    validation = study.validation or study.stale
    return {
        "edits": study.edits,
        "bins": study.bins,
        "variogram_model": working
        if isinstance(working, Kriging)
        else default_variogram_model(study.data),
        "candidates": candidates,
        "ticked": tuple(chosen),
        "estimates": {
            model.aimed_at(scheme): study.estimates[name]
            for name, model in candidates.items()
            if name in study.estimates
        },
        "plan": plan,
        "run": validation and _run(study, validation, chosen, plan),
        "plotted_model": "",
        "score": study.story.asked_score,
        "limit": study.story.limit,
        "surface": study.surface,
        "areas": study.areas,
        "change": study.change,
        "story": study.story,
        "search": study.search,
        "design": study.design,
    }


def default_variogram_model(data: xr.Dataset) -> Kriging:
    """The model that the Variogram pages begin with."""
    return SpatialKriging() if is_survey(data) else SumMetricKriging()


def _run(
    study: Study, validation: Validation, chosen: Mapping[str, Model], plan: ValidationPlan
) -> Run:
    """The run that made a validation. It is stale if the study's settings have changed since."""
    validation = replace(validation, models=_named(validation.models))
    scheme = validation.setup.scheme
    applicable = {name: model for name, model in chosen.items() if name not in validation.excluded}
    models = chosen if applicable == validation.models else validation.models
    refit = plan.refit if scheme.name == "loo" else validation.refit
    _ = validation.scores, validation.verdict()  # worked out here, to spare the event loop
    return Run(
        validation.setup.data if study.validation is None else study.data,
        tuple(models.values()),
        ValidationPlan(scheme=scheme, refit=refit),
        validation,
        running=False,
        is_restored=True,
    )


def _named(models: Mapping[str, Model]) -> dict[str, Model]:
    return {name: model.replace(name=name) for name, model in models.items()}
