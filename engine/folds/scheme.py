"""The schemes, and the questions that they answer."""

from typing import Literal

from pydantic import Field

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
# For each question: its words, and the schemes that answer it.
QUESTIONS: dict[str, tuple[str, tuple[SchemeName, ...]]] = {
    "place": ("A place with no monitor", ("site", "site-folds", "blocks")),
    "gap": ("Gaps in a record", ("gaps", "times", "loo")),
    "future": ("The future", ("forecast",)),
    "other": ("Something else", ("random", "holdout", "own")),
}
# The settings that each scheme reads.
SETTINGS = {
    "site": ("min_separation", "buffer"),
    "site-folds": ("folds", "seed", "min_separation", "buffer"),
    "blocks": ("folds", "seed", "min_separation", "buffer"),
    "gaps": ("folds", "seed", "gap_length"),
    "times": ("folds", "seed"),
    "loo": (),
    "forecast": ("folds", "horizon"),
    "random": ("folds", "seed"),
    "holdout": (),
    "own": ("groups",),
}


class Scheme(Settings):
    """Which values are hidden together."""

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

    @property
    def question(self) -> str:
        """The key of the question that the scheme answers."""
        return next(key for key, (_, names) in QUESTIONS.items() if self.name in names)

    def inner(self) -> "Scheme":
        """A scheme that asks the same of a fold's training data, in a few folds."""
        if self.name == "site":
            return self.replace(name="site-folds", folds=None)
        if self.name in ("holdout", "own"):
            return Scheme(name="site-folds")
        return self.replace(folds=None)
