"""The changes to a kriging model that the automatic search tries."""

from collections.abc import Iterator, Sequence

import numpy as np

from engine.data.dataset import is_survey, values_of
from engine.models.refinements import Refinement, SearchSpace, is_categorical

# The most pairs of simultaneous values for which exact REML is quick.
_MAX_REML_PAIRS = 500_000


def covariate_refinements(
    space: SearchSpace, present: tuple[str, ...]
) -> Iterator[list[Refinement]]:
    """Each further covariate in turn, and then the transforms."""
    for name in space.covariates_to_add(present):
        # A target's neighbours may all have one category, or one time.
        is_global = space.data[name].dims == ("time",) or is_categorical(space.data[name])
        trend = {"trend": "global"} if is_global else {}
        yield [Refinement(name, {"covariates": (name,), **trend}, is_shared=True)]
    if space.transforms:
        yield list(space.transforms)


def likelihood_refinements(
    space: SearchSpace, shape_settings: Sequence[str], is_spatial: bool
) -> list[Refinement]:
    """A likelihood in place of least squares, with or without a covariate as a third axis."""
    likelihood = _likelihood(space, shape_settings, is_spatial)
    plain = [
        Refinement("REML" if likelihood["estimator"] == "reml" else "pairwise fit", likelihood)
    ]
    heights = [name for name in space.site_covariates if not is_categorical(space.data[name])]
    axis = [Refinement(f"{n} as an axis", {**likelihood, "altitude": n}) for n in heights[:1]]
    # An axis of scale 0 is the plain fit, so the slow space-time fit is made only once.
    return [*plain, *axis] if is_spatial else axis or plain


def direction_refinements(space: SearchSpace) -> list[Refinement]:
    """For a survey, a range that varies with direction, as along a river or a seam."""
    if not is_survey(space.data):
        return []
    settings = {**_likelihood(space, ["space_shape"], is_spatial=True), "directional": True}
    return [Refinement("direction", settings)]


def trend_refinements(space: SearchSpace) -> Iterator[list[Refinement]]:
    """A trend in time that all sites share, and then one for each site."""
    if space.terms and space.needs_time_trend:
        yield [Refinement("trend in time", {"terms": space.terms})]
    if space.scheme.question != "place":
        by_site = {"preset": "site-regression", "covariates": (), "terms": space.terms}
        settings = {"trend_model": by_site, "terms": (), "covariates": ()}
        yield [Refinement("sites' own trends", settings)]


def _likelihood(
    space: SearchSpace, shape_settings: Sequence[str], is_spatial: bool
) -> dict[str, str]:
    """The settings for exponential shapes, fitted by REML if that is quick and else by pairs."""
    pairs = np.sum(np.isfinite(values_of(space.data)).sum(axis=1) ** 2.0)
    is_exact = is_spatial and pairs <= _MAX_REML_PAIRS
    return {
        **dict.fromkeys(shape_settings, "exponential"),
        "estimator": "reml" if is_exact else "pairwise",
    }
