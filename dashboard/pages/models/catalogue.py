"""The presets on offer, in groups: first those that suit the data and the question."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

import xarray as xr

from engine import MODELS, Model, Scheme
from engine.models import BUILT_IN
from engine.models.ensembles.proposals import challengers, first_models
from engine.models.refinements import SearchSpace
from engine.validation.runner import objection

OWN_CLASSES, SUGGESTED = "Your own kinds", "Suggested for this question"
OTHERS, UNSUITED = "Other models", "Not for this question or these data"
_KINDS = {
    "Baselines": ("mean", "nearest"),
    "Weighted means": ("idw", "kernel"),
    "Regression": ("regression", "glm", "gam", "glmm", "site-regression"),
    "Kriging": (
        *("spatial-kriging", "separable", "product-sum", "metric", "sum-metric"),
        *("simple-sum-metric", "gneiting", "porcu", "iaco-cesare", "cokriging"),
    ),
    "Built on each site's record": (
        *("anomalies", "empirical-covariance", "vector-autoregression", "occurrence-amount"),
        *("basis", "state-space"),
    ),
    "Blends": ("stack", "auto"),
}
_MAX_SUGGESTED = 3


@dataclass(frozen=True)
class CatalogueEntry:
    """A preset, with what it does, or else why it cannot answer the question."""

    kind: type[Model]
    about: str


def catalogue(data: xr.Dataset, scheme: Scheme) -> dict[str, list[CatalogueEntry]]:
    """Every preset that `suits` the data, once, under the title of its group.

    The suggestions are the first models that the automatic search tries.
    """
    offered = [kind for kind in MODELS.values() if kind.suits(data)]
    reasons = {kind: objection(kind(), data, scheme) for kind in offered}
    usable = [kind for kind in offered if not reasons[kind]]
    suggested = list(islice(_likeliest(data, scheme, usable), _MAX_SUGGESTED))
    groups: dict[str, list[type[Model]]] = {OWN_CLASSES: [], SUGGESTED: suggested}
    groups |= {title: [] for title in (*_KINDS, OTHERS)}
    for kind in usable:
        if kind not in suggested:
            groups[_group_of(kind)].append(kind)
    groups[UNSUITED] = [kind for kind in offered if reasons[kind]]
    return {
        title: [CatalogueEntry(kind, reasons[kind] or kind.description_for(data)) for kind in kinds]
        for title, kinds in groups.items()
        if kinds
    }


def _likeliest(
    data: xr.Dataset, scheme: Scheme, usable: list[type[Model]]
) -> Iterator[type[Model]]:
    remaining = set(usable)
    space = SearchSpace(data, scheme, (), (), (), ())
    for model in chain(first_models(space), challengers(space, lambda *kinds: 1.0)):
        if type(model) in remaining:
            remaining.remove(type(model))
            yield type(model)


def _group_of(kind: type[Model]) -> str:
    if kind not in BUILT_IN:
        return OWN_CLASSES
    return next((title for title, presets in _KINDS.items() if kind.preset in presets), OTHERS)
