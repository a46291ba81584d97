"""What the store holds once a study has been opened."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dashboard.state.run import Plan, Run
from engine import Model, Study, Validation
from engine.models.kriging.model import Kriging
from engine.models.kriging.presets import SumMetricKriging


def restored(study: Study) -> dict[str, Any]:
    """Values for the store's parameters. Nothing is fitted."""
    (scheme, refit), working = study.plan, study.variogram_model
    plan, chosen = Plan(scheme=scheme, refit=refit), _named(study.chosen)
    candidates = _named(study.models) or chosen
    validation = study.validation or study.stale
    return {
        "edits": study.edits,
        "bins": study.bins,
        "working": working if isinstance(working, Kriging) else SumMetricKriging(),
        "candidates": candidates,
        "ticked": tuple(chosen),
        "estimates": {
            model.aimed_at(scheme): study.estimates[name]
            for name, model in candidates.items()
            if name in study.estimates
        },
        "plan": plan,
        "run": validation and _run(study, validation, chosen, plan),
        "shown": "",
        "score": study.story.asked_score,
        "limit": study.story.limit,
        "surface": study.surface,
        "story": study.story,
    }


def _run(study: Study, validation: Validation, chosen: Mapping[str, Model], plan: Plan) -> Run:
    """The run that made a validation. It is stale if the study asks for something else by now."""
    validation = replace(validation, models=_named(validation.models))
    scheme = validation.setup.scheme
    applicable = {name: model for name, model in chosen.items() if name not in validation.excluded}
    models = chosen if applicable == validation.models else validation.models
    refit = plan.refit if scheme.name == "loo" else validation.refit
    _ = validation.scores, validation.verdict()  # worked out here, to spare the event loop
    return Run(
        validation.setup.data if study.validation is None else study.data,
        tuple(models.values()),
        Plan(scheme=scheme, refit=refit),
        validation,
        running=False,
        is_restored=True,
    )


def _named(models: Mapping[str, Model]) -> dict[str, Model]:
    return {name: model.replace(name=name) for name, model in models.items()}
