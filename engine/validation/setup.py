"""The data and folds of a validation, and what follows from them without any model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from engine.data.dataset import values_of
from engine.data.points import ReferenceFrame
from engine.data.space.geometry import Sites
from engine.folds.fold import Fold
from engine.folds.scheme import Scheme
from engine.numerics.arrays import Floats
from engine.validation.references import last_values, reference_predictions


@dataclass(frozen=True, eq=False)
class ValidationSetup:
    """The data and the folds of a validation.

    Its tables have one row for each held-out value, ordered by fold, then by site, then by time.

    Attributes
    ----------
    data : xarray.Dataset
        The data that are validated.
    folds : sequence of Fold
        The folds, all of one scheme.
    """

    data: xr.Dataset
    folds: Sequence[Fold]

    @property
    def scheme(self) -> Scheme:
        """The scheme that the folds came from."""
        return self.folds[0].scheme

    @property
    def question(self) -> str:
        """The prediction task that the folds test: "place", "gap", "future" or "other"."""
        return self.scheme.question_for(self.data)

    def is_like(self, other: "ValidationSetup") -> bool:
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
        """The held-out values.

        The columns are `fold`, `site`, `time` and `observed`; the value's `row` and `column` in the
        data; a forecast's `horizon` in time steps; and the `distance` in km to the nearest other
        training site.
        """
        return pd.concat([self._held_out_values(fold) for fold in self.folds], ignore_index=True)

    @cached_property
    def rows_of(self) -> dict[int, slice]:
        """Each fold's rows, by its number."""
        numbers, starts, counts = np.unique(
            self.values["fold"].to_numpy(), return_index=True, return_counts=True
        )
        return {
            int(number): slice(start, start + count)
            for number, start, count in zip(numbers, starts, counts, strict=True)
        }

    @cached_property
    def references(self) -> pd.DataFrame:
        """The predictions of the baselines that skill is measured against."""
        return pd.concat(
            [reference_predictions(self.data, fold) for fold in self.folds], ignore_index=True
        )

    @cached_property
    def persistence(self) -> Floats:
        """The baseline that repeats each site's last value, without the cost of the others."""
        return np.concatenate([last_values(self.data, fold) for fold in self.folds])

    def _held_out_values(self, fold: Fold) -> pd.DataFrame:
        data = self.data
        column, row = np.nonzero(fold.held_out(data).T)
        steps, positions = ReferenceFrame.of(data).steps(data), Sites.of(data).positions
        training_sites = np.flatnonzero(fold.seen(data).sum(axis=0))
        sites, site = np.unique(column, return_inverse=True)
        nearest_two = np.asarray(KDTree(positions[training_sites]).query(positions[sites], 2)[0])
        distance = np.where(np.isin(sites, training_sites), nearest_two[:, 1], nearest_two[:, 0])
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
