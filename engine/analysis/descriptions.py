"""Models by what they do, for readers who know none of their names."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

import xarray as xr

from engine.errors import joined
from engine.geography.elevation import ELEVATION, station_heights, with_elevation
from engine.models.contract import Fit, Model
from engine.models.kriging.model import Kriging

_SPACE_TIME = ("Kriging in space and time", "a weighted average of values nearby in place and time")
# For each preset, a label and what its prediction is.
_METHODS = {
    "mean": ("Overall average", "the overall average, the same everywhere"),
    "nearest": ("Nearest site", "the value of the nearest site"),
    "idw": ("Average by distance", "an average of nearby values, the closest counting most"),
    "kernel": ("Smoothed average", "a smoothed average of nearby values"),
    "regression": ("Straight trend", "a trend that is fitted to all values"),
    "glm": ("Generalised trend", "a trend that is fitted to all values"),
    "gam": ("Smooth trend", "smooth curves that are fitted to all values"),
    "site-regression": ("Each site's own trend", "each site's own pattern over time"),
    "spatial-kriging": ("Kriging in space", "a weighted average of the sites at the same time"),
    "basis": ("Shared patterns", "a mix of the patterns over time that the sites share"),
    "state-space": ("Shared level", "a level that all sites share, corrected by nearby values"),
    "stack": ("Blend of methods", "a weighted mean of several methods"),
    "auto": ("Best blend found", "a blend of the methods that did best in an automatic search"),
}
_SCALES = {"log": "logarithms", "sqrt": "square roots", "box-cox": "transformed values"}


def labels_of(models: Mapping[str, Model], data: xr.Dataset) -> dict[str, str]:
    """By name, a short label for each model. Those of one kind are told apart by their settings."""
    labels = {name: _method(model)[0] for name, model in models.items()}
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


def describe(
    model: Model, data: xr.Dataset, fit: Fit | None = None, used: Iterable[str] = ()
) -> str:
    """What a model's prediction is, as a phrase. `used` are the covariates that its `fit` needs."""
    words, shares = _method(model)[1], defaultdict[str, float](float)
    for member, weight in members_of(fit):
        shares[_method(member)[1]] += weight
    if len(shares) == 1:
        words = next(iter(shares))
    elif shares:
        parts = [
            f"{method} ({share:.0%})"
            for method, share in sorted(shares.items(), key=lambda p: -p[1])
        ]
        words = f"a blend of {len(parts)} methods: {'; '.join(parts[:-1])}; and {parts[-1]}"
    named = [*used, *model.named_covariates(with_elevation(data))]
    heights = [ELEVATION, *station_heights(data)]
    inputs = list(dict.fromkeys("the height of the ground" if n in heights else n for n in named))
    return f"{words}. It allows for {joined(inputs)}" if inputs else words


def members_of(fit: Fit | None) -> list[tuple[Model, float]]:
    """A blend's models with their weights, the heaviest first; nothing for another fit."""
    pairs = zip(getattr(fit, "models", ()), getattr(fit, "weights", ()), strict=False)
    return sorted(((m, float(w)) for m, w in pairs if w), key=lambda pair: -pair[1])


def _method(model: Model) -> tuple[str, str]:
    own = (model.title, f"the method “{model.title}”")
    return _METHODS.get(model.preset, _SPACE_TIME if isinstance(model, Kriging) else own)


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
    return [(fields[key].title or key.capitalize(), _text(value)) for key, value in changed.items()]


def _text(value: object) -> str:
    if isinstance(value, dict):
        entries = (
            f"{key.replace('_', ' ')} {_text(v)}" for key, v in value.items() if v and key != "name"
        )
        return f"({', '.join(entries)})"
    if isinstance(value, list):
        return ", ".join(map(_text, value)) or "none"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
