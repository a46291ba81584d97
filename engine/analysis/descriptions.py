"""Models by what they do, for readers who know none of their names."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

import xarray as xr

from engine.data.dataset import is_survey
from engine.errors import joined
from engine.geography.elevation import ELEVATION, station_heights, with_elevation
from engine.models.contract import Fit, Model

_SCALES = {"log": "logarithms", "sqrt": "square roots", "box-cox": "transformed values"}


def model_labels(models: Mapping[str, Model], data: xr.Dataset) -> dict[str, str]:
    """By name, a short label for each model. Those of one kind are told apart by their settings."""
    labels = {name: _plain_words(model, data)[0] for name, model in models.items()}
    for detail in (lambda m: _inputs(m, data), _family, _changes):
        details = {name: tuple(detail(model)) for name, model in models.items()}
        kinds = Counter(label for label, _ in {(labels[n], details[n]) for n in models})
        labels = {
            name: ", ".join([label, *details[name]]) if kinds[label] > 1 else label
            for name, label in labels.items()
        }
    seen: Counter[str] = Counter()
    for name, label in labels.items():
        labels[name] = label + ", again" * seen[label]
        seen[label] += 1
    return labels


def describe_model(
    model: Model, data: xr.Dataset, fit: Fit | None = None, used: Iterable[str] = ()
) -> str:
    """What a model's prediction is, as a phrase. `used` are the covariates that its `fit` needs."""
    phrase, shares = _plain_words(model, data)[1], defaultdict[str, float](float)
    for member, weight in fit.weighted_members() if fit else ():
        shares[_plain_words(member, data)[1]] += weight
    if len(shares) == 1:
        phrase = next(iter(shares))
    elif shares:
        parts = [
            f"{method} ({share:.0%})"
            for method, share in sorted(shares.items(), key=lambda p: -p[1])
        ]
        phrase = f"a blend of {len(parts)} methods: {'; '.join(parts[:-1])}; and {parts[-1]}"
    named = [*used, *model.named_covariates(with_elevation(data))]
    heights = [ELEVATION, *station_heights(data)]
    inputs = list(dict.fromkeys("the height of the ground" if n in heights else n for n in named))
    return f"{phrase}. It allows for {joined(inputs)}" if inputs else phrase


def _plain_words(model: Model, data: xr.Dataset) -> tuple[str, str]:
    label, phrase = model.plain_words or (model.title, f"the method “{model.title}”")
    return label, model.survey_words[1] if model.survey_words and is_survey(data) else phrase


def _inputs(model: Model, data: xr.Dataset) -> list[str]:
    names, scale = model.named_covariates(with_elevation(data)), getattr(model, "transform", "")
    return [
        *([f"with {joined(names)}"] if names else []),
        *([f"on {_SCALES[scale]}"] if scale in _SCALES else []),
    ]


def _family(model: Model) -> list[str]:
    return [model.title.removesuffix(" kriging")]


def _changes(model: Model) -> list[str]:
    return [f"{title.lower()} {value}" for title, value in changed_settings(model)]


def changed_settings(model: Model) -> list[tuple[str, str]]:
    """The title and the value of each setting that differs from its default."""
    changed = model.model_dump(mode="json", exclude_defaults=True, exclude={"name"})
    fields = type(model).model_fields
    return [
        (fields[key].title or key.capitalize(), _format_setting(value))
        for key, value in changed.items()
    ]


def _format_setting(value: object) -> str:
    if isinstance(value, dict):
        entries = (
            f"{key.replace('_', ' ')} {_format_setting(v)}"
            for key, v in value.items()
            if v and key != "name"
        )
        return f"({', '.join(entries)})"
    if isinstance(value, list):
        return ", ".join(map(_format_setting, value)) or "none"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
