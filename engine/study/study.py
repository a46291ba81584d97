"""An analysis as a whole: what is saved, reopened and reported."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import xarray as xr
from pydantic import Field

from engine.data.units import Parameter
from engine.models.contract import Fit, Model
from engine.settings import Settings
from engine.validation.results import Validation


class Story(Settings):
    """The analyst's own words, and what the presentation ranks by and leaves out."""

    title: str = Field(default="", max_length=200)
    notes: str = Field(default="", max_length=20_000)
    hidden_slides: tuple[str, ...] = ()
    score: str = "rmse"
    limit: float | None = None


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
    """

    data: xr.Dataset
    source: str = ""
    exclusions: tuple[str, ...] = ()
    models: Mapping[str, Model] = field(default_factory=dict)
    estimates: Mapping[str, Estimates] = field(default_factory=dict)
    validation: Validation | None = None
    surface: xr.Dataset | None = None
    story: Story = field(default_factory=Story)
