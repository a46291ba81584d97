"""What the automatic search offers to a model, and the changes that the model proposes in turn."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from engine.data.dataset import values_of
from engine.folds.scheme import Scheme
from engine.trend.terms import Term

# So many other sites at a target's time tell all that a trend in time could.
_ENOUGH_SIMULTANEOUS_SITES = 5


@dataclass(frozen=True)
class Refinement:
    """A change of settings for the automatic search to try.

    Parameters
    ----------
    label
        The words that the change adds to the model's name.
    settings
        The settings to replace. Any `covariates` are added to the model's own.
    is_shared
        Whether what helps one model is likely to help the next, as a covariate or a transform is.
        The search then judges the change once, and gives it to later models if it helped.
    """

    label: str
    settings: dict[str, Any]
    is_shared: bool = False


@dataclass(frozen=True)
class SearchSpace:
    """What the automatic search has to offer, as `Model.refinements` receives it.

    Attributes
    ----------
    data
        The data that the search learns from.
    scheme
        The validation scheme that it optimises for.
    covariates
        The covariates that may be used, the most promising first. For a forecast, those that
        change over time are left to `terms`.
    leading
        The first few of those, which are tried one by one.
    terms
        Trend terms in time: the cycles and the trend that the data show, and
        covariates lagged by the forecast horizon.
    transforms
        The square root and the logarithm, if at most a few stray values are negative.
    """

    data: xr.Dataset
    scheme: Scheme
    covariates: tuple[str, ...]
    leading: tuple[str, ...]
    terms: tuple[Term, ...]
    transforms: tuple[Refinement, ...]

    @property
    def site_covariates(self) -> list[str]:
        """The leading covariates that are constant in time."""
        return [name for name in self.leading if self.data[name].dims == ("site",)]

    @property
    def needs_time_trend(self) -> bool:
        """Whether a trend in time can add to what simultaneous values at other sites tell."""
        sites = np.isfinite(values_of(self.data)).sum(axis=1)
        is_sparse = sites[sites > 0].mean() <= _ENOUGH_SIMULTANEOUS_SITES
        return self.scheme.question != "place" or bool(is_sparse)

    def covariates_to_add(self, present: tuple[str, ...]) -> list[str]:
        """The leading covariates that are worth trying in a model that has those `present`."""
        return [
            name
            for name in self.leading
            if name not in present and (self.needs_time_trend or self.data[name].dims != ("time",))
        ]


def is_categorical(covariate: xr.DataArray) -> bool:
    """Whether a covariate holds text rather than numbers."""
    return covariate.dtype.kind not in "iufb"
