"""From a scheme to its folds."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import xarray as xr

from engine.errors import InputError, listing
from engine.folds import given, sites, times
from engine.folds.fold import Fold
from engine.folds.scheme import SCHEMES, SETTINGS, Scheme

_MAKERS: dict[str, Callable[[xr.Dataset, Scheme], list[Fold]]] = {
    "site": sites.site_folds,
    "site-folds": sites.site_folds,
    "blocks": sites.site_folds,
    "gaps": times.gap_folds,
    "times": times.time_folds,
    "loo": times.single_folds,
    "forecast": times.forecast_folds,
    "random": times.random_folds,
    "holdout": given.holdout_folds,
    "own": given.own_folds,
}


def make_folds(data: xr.Dataset, scheme: Scheme | str = "site", **settings: Any) -> list[Fold]:
    """The folds of a scheme. `settings` are those of :class:`Scheme`; `groups` implies "own"."""
    scheme = make_scheme(scheme, **settings)
    return [replace(fold, scheme=scheme) for fold in _MAKERS[scheme.name](data, scheme)]


def make_scheme(scheme: Scheme | str = "site", **settings: Any) -> Scheme:
    """A scheme by its name, refusing settings that it would ignore."""
    settings = {key: value for key, value in settings.items() if value is not None}
    if isinstance(scheme, Scheme):
        settings = {**scheme.model_dump(exclude_defaults=True), **settings}
        scheme = settings.pop("name", scheme.name)
    if scheme not in SCHEMES:
        raise InputError(
            f"There is no scheme {listing([scheme])}. Choose from {listing(SCHEMES, 12)}."
        )
    if "groups" in settings and scheme in ("site", "site-folds"):
        scheme = "own"
    made = Scheme.from_settings({"name": scheme, **settings})
    if scheme == "site" and "folds" in settings:
        raise InputError("The scheme 'site' has one fold per site. To set folds, use 'site-folds'.")
    if unused := [key for key in settings if key not in ("seed", *SETTINGS[scheme])]:
        raise InputError(f"The scheme '{scheme}' has no use for the setting {listing(unused)}.")
    return made
