"""A fitted cokriging model."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from engine.covariance.empirical.cross import binned_cross_variograms
from engine.data.points import Points
from engine.data.secondary.variables import SeriesTable
from engine.data.transforms import Transform
from engine.data.units import Units
from engine.errors import FitError
from engine.models.cokriging.coregionalisation import Coregionalisation
from engine.models.cokriging.estimation import LmcEstimator
from engine.models.cokriging.field import Levels, RecordField, SurveyField
from engine.models.contract import Fit
from engine.models.distributions import back_transformed
from engine.models.prediction import Outcome
from engine.numerics.arrays import Floats
from engine.parallel.cancellation import checkpoint
from engine.parallel.threads import one_blas_thread

_PAIRS_AT_ONCE = 2_000_000


@contextmanager
def factorising() -> Iterator[None]:
    """Work in one thread, and explain a covariance matrix that has no inverse."""
    with one_blas_thread():
        try:
            yield
        except np.linalg.LinAlgError:
            raise FitError(
                "The covariance matrix is singular. Give each variable a nugget, or leave out a "
                "secondary variable that repeats another."
            ) from None


def transformed(table: SeriesTable, transforms: Sequence[Transform]) -> SeriesTable:
    """Each variable on its own scale. A secondary value that has no transform becomes a gap."""
    values = table.values.copy()
    for variable, transform in enumerate(transforms):
        part = values[:, columns := table.columns(variable)]
        if variable and transform.kind != "none":
            shifted = part + transform.shift
            part[shifted < 0 if transform.kind == "sqrt" else shifted <= 0] = np.nan
        values[:, columns] = transform.apply(part)
    return table.with_values(values)


@dataclass(frozen=True, kw_only=True)
class CokrigingFit(Fit):
    """A linear model of coregionalisation, with the values of all its variables.

    `transforms` and `units` have an entry for each variable, the data's own first. `estimator` is
    None if the structures were given.
    """

    field: SurveyField | RecordField
    transforms: tuple[Transform, ...]
    units: tuple[Units, ...]
    estimator: LmcEstimator | None

    @property
    def coregionalisation(self) -> Coregionalisation:
        """All structures. Their sum is the covariance between values of one time."""
        return Coregionalisation(self.field.structures)

    def cross_variograms(self) -> pd.DataFrame:
        """The table of `cross_variogram` on the model's scale, with the fitted value as `model`."""
        table, model = binned_cross_variograms(self.field.table), self.coregionalisation
        index = self.field.table.names.index
        fitted = [
            float(model.variogram(index(first), index(second), np.array(distance)))
            for first, second, distance in table[["first", "second", "distance"]].to_numpy()
        ]
        return table.assign(model=fitted)

    def with_data(self, data: xr.Dataset) -> Self:
        return self._conditioned(data, None)

    def for_other_sites(self, data: xr.Dataset) -> Self:
        """The covariance of the levels rests on one number for each site, so it is refitted."""
        return self._conditioned(data, self.estimator)

    def _conditioned(self, data: xr.Dataset, estimator: LmcEstimator | None) -> Self:
        fit, old = super().with_data(data), self.field
        table = SeriesTable.of(data, old.table.names[1:], self.observations.frame)
        table = transformed(table, self.transforms)
        with factorising():
            if isinstance(old, SurveyField):
                return replace(fit, field=SurveyField(old.kriging.model, table))
            levels = Levels.of(old.levels.model, old.levels.persistence, table)
            lasting = estimator.of_levels(levels)[0] if estimator else old.kriging.model
            return replace(fit, field=RecordField(lasting, levels))

    def _predict(self, targets: xr.Dataset, points: Points) -> Outcome:
        moments: Floats = np.empty((2, len(points)))
        sites, column = np.unique(points.site, return_inverse=True)
        size = max(_PAIRS_AT_ONCE // len(self.field.table.series), 1)
        for start in range(0, len(sites), size):
            checkpoint()
            some = np.flatnonzero((column >= start) & (column < start + size))
            steps, row = np.unique(points.step[some], return_inverse=True)
            tables = self.field.predict(steps, points.sites.take(sites[start : start + size]))
            moments[:, some] = [table[row, column[some] - start] for table in tables]
        return back_transformed(moments[0], moments[1], self.transforms[0]), ()
