"""The cross-validation schemes, and the prediction tasks that they test."""

from typing import Literal

import xarray as xr
from pydantic import Field

from engine.data.dataset import is_survey
from engine.data.space.geometry import extent
from engine.settings import CovariateName, Settings

SchemeName = Literal[
    "site", "site-folds", "blocks", "gaps", "times", "loo", "forecast", "random", "holdout", "own"
]
SCHEMES = {
    "site": "One site at a time",
    "site-folds": "Random groups of sites",
    "blocks": "Whole regions",
    "gaps": "Runs of time at each site",
    "times": "Whole time steps",
    "loo": "One value at a time",
    "forecast": "All after a rolling origin",
    "random": "Random values",
    "holdout": "A hold-out file",
    "own": "Own folds",
}
# For each prediction task: its label, and the schemes that test it.
QUESTIONS: dict[str, tuple[str, tuple[SchemeName, ...]]] = {
    "place": ("A place with no monitor", ("site", "site-folds", "blocks")),
    "gap": ("Gaps in a record", ("gaps", "times", "loo")),
    "future": ("The future", ("forecast",)),
    "other": ("Something else", ("random", "holdout", "own")),
}
# In a survey, every scheme that applies tests one task, as a site has only one value.
SURVEY_QUESTION = "A place that was not sampled"
SURVEY_SCHEMES: tuple[SchemeName, ...] = ("site", "site-folds", "blocks", "loo", "holdout", "own")
TIME_SCHEMES = ("gaps", "times", "forecast")
# The settings that each scheme reads.
SETTINGS = {
    "site": ("min_separation", "buffer", "other_variables"),
    "site-folds": ("folds", "seed", "min_separation", "buffer", "other_variables"),
    "blocks": ("folds", "seed", "min_separation", "buffer", "other_variables"),
    "gaps": ("folds", "seed", "gap_length", "other_variables"),
    "times": ("folds", "seed", "other_variables"),
    "loo": (),
    "forecast": ("folds", "horizon"),
    "random": ("folds", "seed", "other_variables"),
    "holdout": ("other_variables",),
    "own": ("groups", "other_variables"),
}


class Scheme(Settings):
    """A cross-validation scheme: the rule for which values are held out together.

    Choose the scheme that resembles the predictions you need.

    | `name` | Each fold holds out | Settings |
    |---|---|---|
    | "site" | One site | `min_separation`, `buffer` |
    | "site-folds" | A random group of sites | `folds`, `seed`, `min_separation`, `buffer` |
    | "blocks" | A region of sites, by k-means | `folds`, `seed`, `min_separation`, `buffer` |
    | "gaps" | Runs of time at each site | `folds`, `seed`, `gap_length` |
    | "times" | Random times, at all sites | `folds`, `seed` |
    | "loo" | Each value of some sites, one at a time | |
    | "forecast" | The steps after a rolling origin | `folds`, `horizon` |
    | "random" | Random values | `folds`, `seed` |
    | "holdout" | The values from `add_holdout` | |
    | "own" | The values with one entry of a covariate | `groups` |

    Parameters
    ----------
    name : str, default "site"
        One of the names in the table.
    folds : int, optional
        The number of folds. By default it is 10, or 20 for "forecast", or fewer if the data allow
        no more.
    seed : int, default 0
        The seed of the random choices.
    min_separation : float, optional
        Sites within this many km of one another are held out together. By default it is 0.1 km, or
        a thousandth of the network's extent if that is less.
    buffer : float, optional
        Sites within this many km of a held-out site are removed from training too, and are not
        predicted in that fold. By default there is no buffer.
    gap_length : int, optional
        The length of a gap in steps. By default it is a fiftieth of the period, from 2 to 30.
    horizon : int, optional
        The number of steps to forecast after each origin. The origins span the second half of the
        period. By default it is 6, or fewer for a short record.
    groups : str, optional
        The name of a covariate whose entries say which values are held out together.
    other_variables : {"hidden", "kept"}, optional
        Whether cokriging may use the other variables that were measured where a value is held out.
        By default they are hidden with a site that is held out whole, and kept in a gap. Every
        scheme but "loo" and "forecast" reads this. It does not affect covariates.

    Examples
    --------
    >>> import engine
    >>> scheme = engine.Scheme(name="blocks", folds=5, buffer=50)
    >>> scheme.question
    'place'
    >>> len(engine.make_folds(engine.load("midwest-ozone"), scheme))
    5
    """

    name: SchemeName = "site"
    folds: int | None = Field(
        default=None, ge=1, title="Folds", description="Automatic: 10, or 20 for forecasts."
    )
    seed: int = Field(default=0, ge=0, title="Seed", description="Fixes the random choices.")
    min_separation: float | None = Field(
        default=None,
        ge=0,
        title="Least separation (km)",
        description="Closer sites are left out together. Automatic: at most 0.1 km.",
    )
    buffer: float | None = Field(
        default=None,
        ge=0,
        title="Buffer (km)",
        description="Sites this close to a held-out one are hidden too, and not predicted.",
    )
    gap_length: int | None = Field(
        default=None,
        ge=1,
        title="Length of a gap (steps)",
        description="Automatic: a fiftieth of the period, from 2 to 30 steps.",
    )
    horizon: int | None = Field(
        default=None,
        ge=1,
        title="Steps ahead",
        description="Automatic: 6, or fewer for a short record.",
    )
    groups: CovariateName | None = Field(
        default=None,
        title="Folds are given by",
        description="A column whose entries say which values are left out together.",
    )
    other_variables: Literal["hidden", "kept"] | None = Field(
        default=None,
        title="Other variables there",
        description="For cokriging. Automatic: hidden with a whole site, and kept in a gap.",
    )

    @property
    def question(self) -> str:
        """The prediction task that the scheme tests: "place", "gap", "future" or "other"."""
        return next(key for key, (_, names) in QUESTIONS.items() if self.name in names)

    def question_for(self, data: xr.Dataset) -> str:
        """Return the prediction task that the scheme tests on a data set.

        Parameters
        ----------
        data : xarray.Dataset
            The data to validate on.

        Returns
        -------
        str
            "place" for a survey, in which to hold out a value is to hold out its site. Otherwise
            `question`.
        """
        return "place" if is_survey(data) else self.question

    def inner(self) -> "Scheme":
        """The scheme for an inner cross-validation within one fold's training data.

        It has the default number of folds. "site", "holdout" and "own" become "site-folds".
        """
        if self.name == "site":
            return self.replace(name="site-folds", folds=None)
        if self.name in ("holdout", "own"):
            return Scheme(name="site-folds", other_variables=self.other_variables)
        return self.replace(folds=None)


def separation_of(scheme: Scheme, data: xr.Dataset) -> float:
    """The distance in km within which sites count as one place."""
    given = scheme.min_separation
    return min(0.1, extent(data) / 1000) if given is None else given


def instead_of_loo(data: xr.Dataset) -> str:
    """The advice for a model that cannot leave single values out."""
    return f"Use {'site-folds' if is_survey(data) else 'gaps'} instead."
