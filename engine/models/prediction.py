"""What a fitted model says about its targets."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from engine.data.points import Points
from engine.errors import InputError
from engine.models.distributions import Distribution, MeanOnly
from engine.numerics.arrays import Floats

# A distribution at some points, and the reasons for any that are NaN.
Outcome = tuple[Distribution, tuple[str, ...]]


@dataclass(frozen=True)
class Prediction:
    """A predictive distribution at each target, read out as arrays over (time, site).

    `Fit.predict` returns one. All results describe a new measurement, on the data's own scale. A
    cell is NaN if it was not asked for or could not be predicted.

    Attributes
    ----------
    targets : xarray.Dataset
        The places and times.
    points : Points
        The cells that were asked for, ordered by site and then by time.
    distribution : Distribution
        One entry for each of those points.
    problems : tuple of str
        Why some of them could not be predicted.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(time=slice(30), site=slice(20))
    >>> prediction = engine.make_model("regression").fit(data).predict(data)
    >>> round(prediction.mean[0, 0].item(), 1), round(prediction.quantile(0.95)[0, 0].item(), 1)
    (59.0, 92.1)

    The probability of more than 80 ppb in that cell:

    >>> round(1 - prediction.cdf(80)[0, 0].item(), 2)
    0.15
    """

    targets: xr.Dataset
    points: Points
    distribution: Distribution
    problems: tuple[str, ...] = ()

    @property
    def has_uncertainty(self) -> bool:
        """Whether the model states an uncertainty. If not, variance, quantiles and cdf are NaN."""
        return not isinstance(self.distribution, MeanOnly)

    @property
    def mean(self) -> xr.DataArray:
        """The predicted value."""
        return self._to_array(self.distribution.mean, "mean")

    @property
    def variance(self) -> xr.DataArray:
        """The variance of the prediction's error, for a new measurement."""
        return self._to_array(self.distribution.variance, "variance")

    def quantile(self, probability: float) -> xr.DataArray:
        """Compute a quantile of each predictive distribution.

        Parameters
        ----------
        probability : float
            Strictly between 0 and 1.

        Returns
        -------
        xarray.DataArray
            Over (time, site), the value that a new measurement stays below with that probability.
        """
        if not 0 < probability < 1:
            raise InputError(f"A probability lies between 0 and 1, which {probability} does not.")
        return self._to_array(self.distribution.quantile(probability), "quantile")

    def cdf(self, value: float) -> xr.DataArray:
        """Evaluate each cumulative distribution function.

        Parameters
        ----------
        value : float
            A threshold, in the data's unit.

        Returns
        -------
        xarray.DataArray
            Over (time, site), the probability that a new measurement is `value` or less.
        """
        return self._to_array(self.distribution.cdf(np.full(len(self.points), value)), "cdf")

    def _to_array(self, flat: Floats, name: str) -> xr.DataArray:
        table = np.full((self.targets.sizes["time"], self.targets.sizes["site"]), np.nan)
        table[self.points.row, self.points.site] = flat
        return xr.DataArray(table, self.targets.coords, ("time", "site"), name)
