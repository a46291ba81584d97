"""What a study still needs before it is presented: the recommended model's fit, and its map."""

from dataclasses import replace

from dashboard.report.slides import Deck
from engine import Fit, KrigeboardError
from engine.mapping.surface import overview
from engine.study.study import Estimates, Study


def completed(study: Study, fit: Fit | None = None) -> Study:
    """The study with a map, or with the reason that there is none. `fit` spares fitting again."""
    deck = Deck(study)
    if (
        study.surface is not None
        or study.validation is None
        or deck.comparison is None
        or "map" not in deck.topics
    ):
        return study
    name = deck.comparison.recommended
    model = study.validation.models[name]
    try:
        fit = fit or model.aimed_at(study.validation.setup.scheme).fit(study.data)
        if study.models.get(name) == model:
            study = replace(study, estimates={name: Estimates.of(fit), **study.estimates})
        return replace(study, surface=overview(fit, study.data, name, study.story.limit))
    except KrigeboardError as error:
        reason = f"There is no map between the sites. {error}"
        return replace(study, why_no_surface=reason)
