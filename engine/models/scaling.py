"""The settings of a model that works on transformed values."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from engine.data.transforms import Transform
from engine.data.units import Parameter, Units
from engine.errors import FitError
from engine.numerics.arrays import Floats
from engine.settings import Settings

_PREFIXES = {"log": "log ", "sqrt": "√", "box-cox": "Box-Cox "}


class TransformSettings(Settings):
    """The settings that choose the scale on which the values are Gaussian."""

    transform: Literal["none", "log", "sqrt", "box-cox"] = Field(
        default="none",
        title="Transform",
        description="Model the values on this scale. Predictions are on the data's own.",
        json_schema_extra={
            "labels": {"log": "Logarithm", "sqrt": "Square root", "box-cox": "Box-Cox"}
        },
    )
    shift: float = Field(default=0.0, title="Shift", description="Added before the transform.")
    box_cox_power: float | None = Field(
        default=None,
        ge=0,
        le=3,
        title="Box-Cox power",
        description="Automatic: the likeliest, if above 0.",
    )

    def transform_for(self, values: Floats) -> Transform:
        """The transform for these values, with the Box-Cox power estimated if it is not given."""
        power = self.box_cox_power if self.transform == "box-cox" else None
        shift = 0.0 if self.transform == "none" else self.shift
        transform = Transform(kind=self.transform, shift=shift, power=power).fit(values)
        if transform.power is not None:  # below 0, predictions would have no mean
            transform = transform.replace(power=max(transform.power, 0.0))
            scaled = transform.apply(values)
            if np.ptp(values) and np.ptp(scaled) < 1e-12 * np.abs(scaled).max():
                raise FitError(
                    "The values are so small that their Box-Cox transform is lost in rounding. "
                    "Give them in a smaller unit, or lower the power."
                )
        return transform


def transformed_units(units: Units, transform: Transform) -> Units:
    """The name and unit of transformed values."""
    prefix = _PREFIXES.get(transform.kind, "")
    return replace(units, variable=prefix + units.variable, value=prefix + units.value)


def power_rows(transform: Transform) -> list[Parameter]:
    """The parameter table's row for the Box-Cox power, if there is one."""
    power = transform.power
    return [] if power is None else [Parameter("box_cox_power", "Box-Cox power", power)]
