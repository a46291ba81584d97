"""What a fit leaves unexplained."""

from dataclasses import dataclass

import xarray as xr

from engine.data.bounds import without_bounds
from engine.data.dataset import values_of, with_values
from engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Residuals:
    """A fit's predictions of the observed values, and their residuals.

    Attributes
    ----------
    predicted
        The predictions, over (time, site).
    kinds
        By name, a data set for each kind of residual. The first is the usual one.
    """

    predicted: Floats
    kinds: dict[str, xr.Dataset]

    @classmethod
    def of(cls, data: xr.Dataset, predicted: Floats, name: str) -> "Residuals":
        """The one kind that most models have, observed − predicted, under a `name`."""
        differences = with_values(without_bounds(data), values_of(data) - predicted, long_name=name)
        return cls(predicted, {name: differences})
