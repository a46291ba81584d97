"""From a scheme to its folds."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import xarray as xr

from engine.data.dataset import is_survey
from engine.errors import InputError, listing
from engine.folds import given, sites, times
from engine.folds.fold import Fold
from engine.folds.scheme import SCHEMES, SETTINGS, TIME_SCHEMES, Scheme

# A larger survey is not validated one site at a time by default, as each site costs a fit.
_MAX_SINGLE_SITES = 200
_FOLD_MAKERS: dict[str, Callable[[xr.Dataset, Scheme], list[Fold]]] = {
    "site": sites.site_folds,
    "site-folds": sites.site_folds,
    "blocks": sites.site_folds,
    "gaps": times.gap_folds,
    "times": times.time_folds,
    "loo": times.leave_one_out_folds,
    "forecast": times.forecast_folds,
    "random": times.random_folds,
    "holdout": given.holdout_folds,
    "own": given.group_folds,
}


def make_folds(data: xr.Dataset, scheme: Scheme | str = "site", **settings: Any) -> list[Fold]:
    """Split a data set into the folds of a cross-validation scheme.

    Parameters
    ----------
    data : xarray.Dataset
        A data set from `load` or `make_dataset`.
    scheme : Scheme or str, default "site"
        The scheme or its name: "site", "site-folds", "blocks", "gaps", "times", "loo", "forecast",
        "random", "holdout" or "own". `Scheme` describes each.
    **settings
        Fields of `Scheme`, which override those of `scheme`: `folds`, `seed`, `min_separation`
        (km), `buffer` (km), `gap_length` (steps), `horizon` (steps), `groups` and
        `other_variables`. Giving `groups` turns "site" and "site-folds" into "own". A setting of
        None is ignored.

    Returns
    -------
    list of Fold
        The folds, numbered from 1. The same data and settings always give the same folds.

    Raises
    ------
    InputError
        If the scheme is unknown, does not use a given setting, or needs more sites or times.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone")
    >>> [len(fold.sites) for fold in engine.make_folds(data, "blocks", folds=4)]
    [32, 39, 35, 47]
    >>> [fold.origin for fold in engine.make_folds(data, "forecast", folds=3, horizon=7)]
    [44, 63, 82]
    """
    scheme = make_scheme(scheme, **settings)
    if is_survey(data) and scheme.name in TIME_SCHEMES:
        raise InputError(
            f"The scheme '{scheme.name}' needs data at several times, and these are a single "
            "survey. Leave out sites instead, with site, site-folds, blocks or loo."
        )
    return [replace(fold, scheme=scheme) for fold in _FOLD_MAKERS[scheme.name](data, scheme)]


def default_scheme(data: xr.Dataset) -> Scheme:
    """One site at a time; or groups of sites, for a large survey."""
    is_large = is_survey(data) and data.sizes["site"] > _MAX_SINGLE_SITES
    return Scheme(name="site-folds" if is_large else "site")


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
    checked = Scheme.from_settings({"name": scheme, **settings})
    if scheme == "site" and "folds" in settings:
        raise InputError("The scheme 'site' has one fold per site. To set folds, use 'site-folds'.")
    if unused := [key for key in settings if key not in ("seed", *SETTINGS[scheme])]:
        raise InputError(f"The scheme '{scheme}' has no use for the setting {listing(unused)}.")
    return checked
