"""Measurements of known, unequal accuracy.

Each value is the field plus an independent error of known variance. The covariance describes the
field alone, and the errors' variances are added to the diagonal of the kriging matrix.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.measurement_errors import ERROR_COLUMN, error_column, error_variances
from engine.data.points import Observations, Points
from engine.data.transforms import Transform
from engine.errors import InputError, listing
from engine.numerics.arrays import Floats


@dataclass(frozen=True)
class KnownErrors:
    """The known errors of a fit's observations.

    Attributes
    ----------
    column : str
        The covariate that holds the standard errors, in the data's unit.
    transform : Transform
        The transform of the values.
    variances : ndarray
        The variance of each observation's error, on the transformed scale.
    is_complete : bool
        Whether every observation has a given error. One that has none gets the median variance of
        its site, or failing that of all values.
    """

    column: str
    transform: Transform
    variances: Floats
    is_complete: bool

    @classmethod
    def of(
        cls, data: xr.Dataset, observations: Observations, transform: Transform
    ) -> "KnownErrors | None":
        """The errors of the observations; or None if the data give none."""
        if (column := error_column(data)) is None:
            return None
        points = observations.points
        given = _given_variances(data, column)[points.row, points.site]
        if np.isnan(given).all():
            return None
        by_site = pd.Series(given).groupby(points.site).transform("median").to_numpy()
        filled = np.where(np.isnan(given), np.nan_to_num(by_site, nan=np.nanmedian(given)), given)
        variances = _delta_method(filled, observations.values, transform)
        return cls(column, transform, variances, not np.isnan(given).any())

    def with_data(self, data: xr.Dataset, observations: Observations) -> "KnownErrors":
        """The errors of other observations, which must give them in the same column."""
        named = data.assign_attrs({ERROR_COLUMN: self.column})
        if (errors := self.of(named, observations, self.transform)) is None:
            raise InputError(
                f"The values' standard errors are needed, in {listing([self.column])}."
            )
        return errors

    @property
    def notes(self) -> list[str]:
        """What the errors mean for the fit and its predictions."""
        used = (
            f"Values are weighted by their standard errors in {listing([self.column])}, which the "
            "nugget does not include. Where a site has no such error, the prediction is of a "
            "measurement without error."
        )
        assumed = (
            "Some values have no standard error. They get their site's median, or that of all "
            "values."
        )
        return [used] if self.is_complete else [used, assumed]

    def at(self, targets: xr.Dataset, points: Points, mean: Floats) -> Floats:
        """The error variances of measurements at some points, on the transformed scale.

        `mean` is their expected value on that scale. A point without a given error has the median
        of its site in `targets`, or else none.
        """
        table = _given_variances(targets, self.column)
        given = table[points.row, points.site]
        if np.isnan(given).any():
            by_site = pd.DataFrame(table).median().fillna(0).to_numpy()
            given = np.where(np.isnan(given), by_site[points.site], given)
        return _delta_method(given, self.transform.undo(mean), self.transform)


def _given_variances(data: xr.Dataset, column: str) -> Floats:
    """Over (time, site), the squares of a column of standard errors; NaN where there is none."""
    variances = error_variances(data.assign_attrs({ERROR_COLUMN: column}))
    return np.where(np.isfinite(variances), variances, np.nan)


def _delta_method(variances: Floats, values: Floats, transform: Transform) -> Floats:
    """Carry error variances σ² over to the scale of a transform g, as σ² g′(z)².

    The slope is taken at least σ above the end of the transform's domain, where it is infinite.
    """
    if transform.kind == "none":
        return variances
    shifted = np.maximum(values + transform.shift, np.sqrt(variances))
    shifted = np.where(variances > 0, shifted, 1.0)
    if transform.kind == "sqrt":
        return np.asarray(variances / (4 * shifted))
    power = (transform.power or 0) if transform.kind == "box-cox" else 0
    return np.asarray(variances * shifted ** (2 * power - 2))
