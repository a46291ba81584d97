"""An analysis as a whole: what is saved, reopened and reported."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import xarray as xr
from pydantic import Field

from engine.covariance.empirical.variogram import Bins
from engine.data.edits import Edit
from engine.data.units import Parameter
from engine.folds.scheme import Scheme
from engine.io.options import ReadOptions
from engine.models.contract import Fit, Model
from engine.settings import Settings
from engine.validation.results import Validation


class Story(Settings):
    """The analyst's own words, and what the presentation ranks by and leaves out.

    The RMSE is only the default `score`, and gives way to a robust one, unless `keeps_rmse`.
    """

    title: str = Field(default="", max_length=200)
    headline: str = Field(default="", max_length=300)
    notes: str = Field(default="", max_length=20_000)
    hidden_slides: tuple[str, ...] = ()
    score: str = "rmse"
    keeps_rmse: bool = False
    limit: float | None = None

    @property
    def asked_score(self) -> str | None:
        """The score that the analyst asked for, if any."""
        return self.score if self.keeps_rmse or self.score != "rmse" else None

    def asking_for(self, score: str | None) -> "Story":
        """The story that ranks by a score, or by the usual one."""
        return self.replace(score=score or "rmse", keeps_rmse=score == "rmse")


class Origin(Settings):
    """The arguments that the data were read with. These names are shown, and never opened."""

    files: tuple[str, ...] = ()
    sites: str | None = None
    holdout: tuple[str, ...] = ()
    options: ReadOptions = ReadOptions()


@dataclass(frozen=True)
class Estimates:
    """What a fit to all of the data found, without the means to predict."""

    parameters: tuple[Parameter, ...] = ()
    objective: float | None = None
    objective_name: str | None = None
    criteria: dict[str, float] = field(default_factory=dict)
    converged: bool = True
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, fit: Fit) -> "Estimates":
        """Those of a fit."""
        return cls(
            fit.parameters,
            fit.objective,
            fit.objective_name,
            fit.criteria,
            fit.converged,
            fit.notes,
        )


@dataclass(frozen=True, eq=False)
class Study:
    """`data` is what was analysed: the `source` after its edits, which `exclusions` puts in words.

    `models` and `estimates` go by name. `surface` is a map of predictions, over its cells as sites.
    `edits` turn `original` into `data`. `ticked`, `scheme` and `refit` say what to validate next;
    None means all models, and as in `validation`. `stale` is a validation from before the latest
    change to the data.
    """

    data: xr.Dataset
    source: str = ""
    exclusions: tuple[str, ...] = ()
    models: Mapping[str, Model] = field(default_factory=dict)
    estimates: Mapping[str, Estimates] = field(default_factory=dict)
    validation: Validation | None = None
    surface: xr.Dataset | None = None
    story: Story = field(default_factory=Story)
    why_no_surface: str = ""  # found out when a report is made, and never saved
    original: xr.Dataset | None = None
    edits: tuple[Edit, ...] = ()
    origin: Origin = field(default_factory=Origin)
    ticked: tuple[str, ...] | None = None
    scheme: Scheme | None = None
    refit: bool = True
    bins: Bins = field(default_factory=Bins)
    variogram_model: Model | None = None
    stale: Validation | None = None

    @property
    def unedited(self) -> xr.Dataset:
        """The data as they were read."""
        return self.data if self.original is None else self.original

    @property
    def plan(self) -> tuple[Scheme, bool]:
        """The scheme of the next validation, and whether it refits."""
        if self.scheme is None and self.validation is not None:
            return self.validation.setup.scheme, self.validation.refit
        return self.scheme or Scheme(), self.refit

    @property
    def chosen(self) -> dict[str, Model]:
        """The models of the next validation. With no list of models, those of the last one."""
        models = self.models or (self.validation.models if self.validation else {})
        return {n: model for n, model in models.items() if self.ticked is None or n in self.ticked}
