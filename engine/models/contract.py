"""What every model is and does: ``model.fit(data).predict(targets)``."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, PlainSerializer

from engine.data.dataset import covariate_names, values_of
from engine.data.points import Observations, Points
from engine.data.units import Parameter
from engine.errors import InputError
from engine.folds.scheme import Scheme
from engine.models.distributions import Distribution
from engine.models.prediction import Prediction
from engine.numerics.arrays import Flags, Floats
from engine.settings import Settings

# A distribution at some points, and the reasons for any that are NaN.
Outcome = tuple[Distribution, tuple[str, ...]]


class Model(Settings):
    """An immutable record of settings. Subclasses add fields and implement :meth:`fit`.

    `complexity` ranks how hard the model is to explain and maintain, from 0 for the mean.
    `leaves_one_out` says that its fit implements ``_predict_left_out``.
    """

    preset: ClassVar[str]
    title: ClassVar[str]
    description: ClassVar[str]
    complexity: ClassVar[int] = 5
    leaves_one_out: ClassVar[bool] = False

    name: str | None = Field(
        default=None, min_length=1, title="Name", description="What results call this model."
    )

    @property
    def label(self) -> str:
        """The model's name, or else its preset."""
        return self.name or self.preset

    @abstractmethod
    def fit(self, data: xr.Dataset) -> "Fit":
        """Learn from every value of `data`."""

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        """Why the model cannot answer the scheme's question on these data, if it cannot."""
        return None

    def aimed_at(self, scheme: Scheme) -> Self:
        """The model as it should be tuned for a scheme's question."""
        return self

    def named_covariates(self, data: xr.Dataset) -> list[str]:
        """Those of the data's covariates that the settings name."""
        named = set(_texts_in(self.to_settings()))
        return [name for name in covariate_names(data) if name in named]

    def to_settings(self) -> dict[str, Any]:
        """Plain values from which ``make_model(**settings)`` builds this model again."""
        return {"preset": self.preset, **self.model_dump(mode="json", exclude_none=True)}


def _texts_in(settings: Any) -> Iterator[str]:
    if isinstance(settings, dict):
        settings = [item for key, item in settings.items() if key not in ("name", "preset", "kind")]
    if isinstance(settings, list):
        for item in settings:
            yield from _texts_in(item)
    elif isinstance(settings, str):
        yield settings


class TunedModel(Model):
    """Chooses some of its settings by inner cross-validation.

    That follows `scheme`. If none is given, it follows the validation that the model is in, and
    otherwise leaves sites out.
    """

    scheme: (
        Annotated[Scheme, BeforeValidator(lambda s: {"name": s} if isinstance(s, str) else s)]
        | None
    ) = None

    def aimed_at(self, scheme: Scheme) -> Self:
        return self if self.scheme else self.replace(scheme=scheme)


def _as_model(entry: Any) -> Any:
    from engine.models.registry import make_model

    if isinstance(entry, dict):
        return make_model(**{"preset": "", **entry})
    return make_model(entry) if isinstance(entry, str) else entry


# A setting that is itself a model: given as one, as a preset's name, or as a table of settings.
InnerModel = Annotated[Model, BeforeValidator(_as_model), PlainSerializer(Model.to_settings)]
Models = Sequence[Model | str] | Model | str


def name_models(models: Models) -> dict[str, Model]:
    """The models by distinct names: a repeated name gets a number."""
    named: dict[str, Model] = {}
    for model in map(_as_model, [models] if isinstance(models, Model | str) else models):
        name, number = model.label, 1
        while name in named:
            number += 1
            name = f"{model.label} {number}"
        named[name] = model
    if not named:
        raise InputError("Choose at least one model.")
    return named


@dataclass(frozen=True, kw_only=True)
class Fit(ABC):
    """A model with its parameters estimated, and the observations it predicts from.

    `objective` is a variogram fit's weighted MSE or a log-likelihood, as `objective_name` says.
    `criteria` may hold ``aic`` or ``clic``; the lower, the better. A fit `interpolates` if its
    predictions draw on nearby values, rather than on its parameters alone.
    """

    interpolates: ClassVar[bool] = True

    observations: Observations
    parameters: tuple[Parameter, ...] = ()
    objective: float | None = None
    objective_name: str | None = None
    criteria: dict[str, float] = field(default_factory=dict)
    converged: bool = True
    notes: tuple[str, ...] = ()

    @abstractmethod
    def _predict(self, targets: xr.Dataset, points: Points) -> Outcome:
        """The distribution at `points`, and the reasons for any that are NaN."""

    def _predict_left_out(self, targets: xr.Dataset, points: Points, values: Floats) -> Outcome:
        """The same for points of the data, each without its own value."""
        raise InputError("This model has no way to leave single values out.")

    def at(self, targets: xr.Dataset, points: Points) -> Outcome:
        """For a model that is made of others: the outcome at its own points."""
        steps = self.observations.frame.steps(targets)
        return self._predict(targets, replace(points, step=steps[points.row]))

    def trend(self, targets: xr.Dataset, points: Points) -> Floats:
        """The mean that the fit gives to a kriging model above it."""
        return self._predict(targets, points)[0].mean

    def predict(self, targets: xr.Dataset, where: ArrayLike | None = None) -> Prediction:
        """Predict each (time, site) cell of `targets`, or those flagged in `where`.

        `targets` comes from ``make_targets`` or is part of a data set, whose values are not seen.
        """
        targets = targets.drop_vars("value", errors="ignore")
        cells = self._cells(targets, where)
        points = self.observations.frame.points(targets, cells)
        return Prediction(targets, points, *self._predict(targets, points))

    def predict_left_out(self, data: xr.Dataset) -> Prediction:
        """Predict each value of the fitted data, or of some of its sites, from all the others.

        The parameters are not estimated again.
        """
        values, targets = values_of(data), data.drop_vars("value")
        points = self.observations.frame.points(targets, ~np.isnan(values))
        if np.any(points.sites.among(self.observations.points.sites)[points.site] < 0):
            raise InputError("Only values that the model was fitted to can be left out.")
        outcome = self._predict_left_out(targets, points, values[points.row, points.site])
        return Prediction(targets, points, *outcome)

    @staticmethod
    def _cells(targets: xr.Dataset, where: ArrayLike | None) -> Flags:
        if not {"time", "site"} <= set(targets.dims):
            raise InputError("Targets need the dimensions time and site; see make_targets.")
        shape = (targets.sizes["time"], targets.sizes["site"])
        if isinstance(where, xr.DataArray):
            where = where.transpose("time", "site")
        cells = np.ones(shape, bool) if where is None else np.asarray(where, bool)
        if cells.shape != shape:
            raise InputError(f"'where' has shape {cells.shape}, but the targets have {shape}.")
        return cells

    @classmethod
    def _draws(cls, targets: xr.Dataset, count: int, seed: int) -> xr.DataArray:
        """Room for `count` simulations of the targets, if they can be asked for."""
        if count < 1 or seed < 0:
            raise InputError("The count of draws must be at least 1, and the seed at least 0.")
        values = np.empty((count, *cls._cells(targets, None).shape))
        return xr.DataArray(values, targets.coords, ("draw", "time", "site"), "value")

    def with_data(self, data: xr.Dataset) -> Self:
        """The same parameters, predicting from the values of `data`."""
        return replace(self, observations=Observations.of(data, self.observations.frame))

    def parameter_table(self) -> pd.DataFrame:
        """The label, value and unit of each parameter, indexed by its name; and its standard
        error and 95% interval, NaN where the method gives none.
        """
        rows = [
            (
                row.name,
                row.label,
                row.value,
                row.unit,
                row.standard_error,
                *(row.interval or (None, None)),
            )
            for row in self.parameters
        ]
        spread = ["standard_error", "lower95", "upper95"]
        table = pd.DataFrame(rows, columns=["name", "label", "value", "unit", *spread])
        return table.astype(dict.fromkeys(spread, float)).set_index("name")
