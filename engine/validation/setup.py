"""Data with their folds, and all that follows from those alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from engine.data.dataset import values_of
from engine.data.geometry import Sites
from engine.data.points import Frame
from engine.folds.fold import Fold
from engine.folds.scheme import Scheme
from engine.validation.references import reference_predictions


@dataclass(frozen=True, eq=False)
class Setup:
    """Every table has one row for each held-out value: by fold, then by site, then by time."""

    data: xr.Dataset
    folds: Sequence[Fold]

    @property
    def scheme(self) -> Scheme:
        """The scheme that the folds came from."""
        return self.folds[0].scheme

    def is_like(self, other: "Setup") -> bool:
        """Whether the data and the folds are the same."""
        if self.scheme != other.scheme or len(self.folds) != len(other.folds):
            return False
        return (self.data is other.data or self.data.identical(other.data)) and all(
            np.array_equal(getattr(ours, part), getattr(theirs, part))
            for ours, theirs in zip(self.folds, other.folds, strict=True)
            for part in ("number", "sites", "cells", "buffer", "origin")
        )

    @cached_property
    def values(self) -> pd.DataFrame:
        """The ``fold``, ``site``, ``time`` and ``observed`` value; their ``row`` and ``column`` in
        the data; the ``horizon`` in steps, and the ``distance`` to the nearest other site seen.
        """
        return pd.concat([self._of(fold) for fold in self.folds], ignore_index=True)

    @cached_property
    def rows_of(self) -> dict[int, slice]:
        """Each fold's rows, by its number."""
        groups = self.values.groupby("fold").indices
        return {int(number): slice(rows[0], rows[-1] + 1) for number, rows in groups.items()}

    @cached_property
    def references(self) -> pd.DataFrame:
        """The predictions of the simple rules that skill is measured against."""
        return pd.concat(
            [reference_predictions(self.data, fold) for fold in self.folds], ignore_index=True
        )

    def _of(self, fold: Fold) -> pd.DataFrame:
        data = self.data
        column, row = np.nonzero(fold.held_out(data).T)
        steps, positions = Frame.of(data).steps(data), Sites.of(data).positions
        seen = np.flatnonzero(fold.seen(data).sum(axis=0))
        sites, site = np.unique(column, return_inverse=True)
        two = KDTree(positions[seen]).query(positions[sites], 2)[0]
        distance = np.where(np.isin(sites, seen), two[:, 1], two[:, 0])
        return pd.DataFrame(
            {
                "fold": fold.number,
                "site": data["site"].values[column],
                "time": data["time"].values[row],
                "observed": values_of(data)[row, column],
                "row": row,
                "column": column,
                "horizon": np.nan
                if fold.origin is None
                else np.ceil(steps[row] - steps[fold.origin]),
                "distance": np.where(np.isinf(distance), np.nan, distance)[site],
            }
        )
