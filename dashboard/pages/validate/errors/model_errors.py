"""One model's errors, predicted − observed, whether held out or of its fit to all data."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr

from dashboard.plots.frame import with_unit
from engine import Fit, Validation, make_folds
from engine.data.dataset import values_of, with_values
from engine.validation.groupings import grouping_names, grouping_values
from engine.validation.setup import ValidationSetup

_HELD_OUT = "Held-out errors, predicted − observed."
_FITTED = "Errors of the fit to all data, predicted − observed. They are optimistic: "
_SEEN = "the model has seen these values."
_LEFT_OUT = "each value is left out, but the parameters come from all."


@dataclass(frozen=True, eq=False)
class ModelErrors:
    """The errors of the model with this `name`.

    `table` has a row for each value, as in `Validation.predictions_by_model`. `dataset` holds the
    errors over (time, site); for the fit of a GLM or GAM, on the scale of the deviance.
    """

    name: str
    about: str
    table: pd.DataFrame
    dataset: xr.Dataset
    setup: ValidationSetup
    is_held_out: bool

    @classmethod
    def held_out(cls, validation: Validation, name: str) -> "ModelErrors":
        """The errors in the folds that are finished."""
        table = validation.predictions_by_model[name]
        return cls(name, _HELD_OUT, table, validation.errors(name), validation.setup, True)

    @classmethod
    def fitted(cls, fit: Fit, data: xr.Dataset, name: str) -> "ModelErrors":
        """The fit's residuals with their sign reversed.

        Its rows are numbered from −1 down, so that marks on them are not taken for held-out values.
        """
        found, setup = (
            fit.residual_diagnostics(data),
            ValidationSetup(data, make_folds(data, "loo")),
        )
        values = setup.values
        table = values.assign(mean=found.predicted[values["row"], values["column"]])
        about = _FITTED + (_LEFT_OUT if fit.interpolates else _SEEN)
        dataset = as_errors(next(iter(found.kinds.values())))
        return cls(name, about, table.set_axis(-1 - table.index), dataset, setup, False)

    @property
    def label(self) -> str:
        """The name and unit of the errors in `dataset`."""
        return error_label(self.dataset)

    @property
    def groupings(self) -> list[str]:
        """The names of the variables that the errors can be set against."""
        return grouping_names(self.setup)

    def grouping(self, name: str) -> pd.Series:
        """One of those variables, at each row of the table."""
        rows = self.table.index if self.is_held_out else -1 - self.table.index
        return grouping_values(self.setup, name)[rows]


def as_errors(residuals: xr.Dataset) -> xr.Dataset:
    """Residuals, which are observed − predicted, in the sign that the dashboard shows."""
    attrs = residuals["value"].attrs
    kind = attrs["long_name"].removesuffix("esidual")
    name = "Error" if kind in ("R", "Held-out r") else f"{kind.removesuffix(' r')} error"
    return with_values(residuals, -values_of(residuals), long_name=name)


def error_label(errors: xr.Dataset) -> str:
    """The name and unit of some errors, for an axis."""
    return with_unit(errors["value"].attrs["long_name"], errors["value"].attrs["units"])
