"""What every model is and does: ``model.fit(data).predict(targets)``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import Field

from engine.arrays import Flags
from engine.data.points import Observations, Points
from engine.data.units import Parameter
from engine.errors import InputError
from engine.models.distributions import Distribution
from engine.models.prediction import Prediction
from engine.settings import Settings

# Forms offer the data's covariates for a field of this type.
CovariateName = Annotated[str, "covariate"]
CovariateNames = tuple[CovariateName, ...]


class Model(Settings):
    """An immutable record of settings. Subclasses add fields and implement :meth:`fit`."""

    preset: ClassVar[str]
    title: ClassVar[str]
    description: ClassVar[str]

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

    def to_settings(self) -> dict[str, Any]:
        """Plain values from which ``make_model(**settings)`` builds this model again."""
        return {"preset": self.preset, **self.model_dump(mode="json", exclude_none=True)}


@dataclass(frozen=True, kw_only=True)
class Fit(ABC):
    """A model with its parameters estimated, and the observations it predicts from.

    `objective` is a variogram fit's weighted MSE or a log-likelihood, as `objective_name` says.
    `criteria` may hold ``aic`` or ``clic``; the lower, the better.
    """

    observations: Observations
    parameters: tuple[Parameter, ...] = ()
    objective: float | None = None
    objective_name: str | None = None
    criteria: dict[str, float] = field(default_factory=dict)
    converged: bool = True
    notes: tuple[str, ...] = ()

    @abstractmethod
    def _predict(self, targets: xr.Dataset, points: Points) -> tuple[Distribution, tuple[str, ...]]:
        """The distribution at `points`, and the reasons for any that are NaN."""

    def predict(self, targets: xr.Dataset, where: ArrayLike | None = None) -> Prediction:
        """Predict each (time, site) cell of `targets`, or those flagged in `where`.

        `targets` comes from ``make_targets`` or is part of a data set, whose values are not seen.
        """
        targets = targets.drop_vars("value", errors="ignore")
        cells = self._cells(targets, where)
        points = self.observations.frame.points(targets, cells)
        return Prediction(targets, points, *self._predict(targets, points))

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
