"""What a fitted model says about its targets."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from engine.data.points import Points
from engine.errors import InputError
from engine.models.distributions import Distribution, MeanOnly
from engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Prediction:
    """A distribution at each target, read out as (time, site) arrays.

    Cells are NaN if they were not asked for, or could not be predicted; `problems` says why not.
    """

    targets: xr.Dataset
    points: Points
    distribution: Distribution
    problems: tuple[str, ...] = ()

    @property
    def has_uncertainty(self) -> bool:
        """If not, the variance, quantiles and cdf are NaN."""
        return not isinstance(self.distribution, MeanOnly)

    @property
    def mean(self) -> xr.DataArray:
        """The predicted value."""
        return self._spread(self.distribution.mean, "mean")

    @property
    def variance(self) -> xr.DataArray:
        """The variance of the prediction's error, for a new measurement."""
        return self._spread(self.distribution.variance, "variance")

    def quantile(self, probability: float) -> xr.DataArray:
        """The value that a new measurement undershoots with this probability."""
        if not 0 < probability < 1:
            raise InputError(f"A probability lies between 0 and 1, which {probability} does not.")
        return self._spread(self.distribution.quantile(probability), "quantile")

    def cdf(self, value: float) -> xr.DataArray:
        """The probability that a new measurement is `value` or less."""
        return self._spread(self.distribution.cdf(np.full(len(self.points), value)), "cdf")

    def _spread(self, flat: Floats, name: str) -> xr.DataArray:
        table = np.full((self.targets.sizes["time"], self.targets.sizes["site"]), np.nan)
        table[self.points.row, self.points.site] = flat
        return xr.DataArray(table, self.targets.coords, ("time", "site"), name)
