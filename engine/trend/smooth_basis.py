"""Smooth temporal basis functions, learned from the records of a network.

Each site's record is standardised and its gaps are imputed by iterated SVD (Fuentes, Guttorp and
Sampson, as described by Lindström and others). Splines through the leading left singular vectors,
standardised in turn, are the basis.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import BSpline

from engine.data.dataset import values_of
from engine.data.points import ReferenceFrame
from engine.errors import InputError, listing
from engine.numerics.arrays import Floats
from engine.parallel.cancellation import checkpoint
from engine.trend.splines import Smoother

# A shorter record cannot be standardised well enough to say anything about the network.
_MIN_VALUES = 10
_MAX_ITERATIONS, _TOLERANCE = 100, 1e-3


@dataclass(frozen=True)
class SmoothBasis:
    """Smooth functions of time in steps. Outside the record, each keeps its value at the end."""

    spline: BSpline | None = None

    def __call__(self, steps: Floats) -> Floats:
        if self.spline is None:
            return np.empty((len(steps), 0))
        return np.asarray(self.spline(np.clip(steps, self.spline.t[0], self.spline.t[-1])))


@dataclass(frozen=True)
class SiteSeries:
    """The values by (time, site) that define a basis. Irregular times are averaged by step."""

    steps: Floats
    values: Floats
    ids: np.ndarray

    @classmethod
    def of(cls, data: xr.Dataset, sites: Sequence[str] | None = None) -> "SiteSeries":
        """The records of the named sites, or of all, as far as they are long enough and vary."""
        ids = data["site"].values
        rounded = np.floor(ReferenceFrame.of(data).steps(data) + 0.5)
        table = pd.DataFrame(values_of(data)).groupby(rounded).mean()
        usable = ((table.count() >= _MIN_VALUES) & (table.max() > table.min())).to_numpy()
        if sites is not None:
            usable = usable & np.isin(ids, sites)
            if not usable.any():
                raise InputError(
                    f"None of the basis sites {listing(sites)} is in the data with at least "
                    f"{_MIN_VALUES} values."
                )
        table = table.loc[:, usable].dropna(how="all")
        return cls(table.index.to_numpy(), table.to_numpy(), ids[usable])

    @property
    def max_functions(self) -> int:
        """How many functions these records can define."""
        return min(len(self.ids), len(self.steps) // 5)

    def without(self, site: int) -> "SiteSeries":
        """The records of the other sites."""
        values = np.delete(self.values, site, axis=1)
        rows = ~np.isnan(values).all(axis=1)
        return SiteSeries(self.steps[rows], values[rows], np.delete(self.ids, site))

    def basis(self, count: int, smoother: Smoother | None = None) -> SmoothBasis:
        """The first `count` functions. Their signs at the first time alternate: -, +, -, …"""
        if count == 0:
            return SmoothBasis()
        standardised = (self.values - np.nanmean(self.values, 0)) / np.nanstd(
            self.values, 0, ddof=1
        )
        spline = (smoother or Smoother.at(self.steps)).smooth(
            _leading_singular_vectors(standardised, count)
        )
        smooth = spline(self.steps)
        centre = smooth.mean(axis=0)
        scale = smooth.std(axis=0, ddof=1)
        sign = np.where(smooth[0] < centre, 1, -1) * (-1) ** np.arange(count)
        return SmoothBasis(BSpline(spline.t, (spline.c - centre) * sign / scale, 3))


def _leading_singular_vectors(standardised: Floats, count: int) -> Floats:
    """The left singular vectors of a matrix, with its gaps imputed from those same vectors."""
    gaps = np.isnan(standardised)
    network_mean = np.nanmean(standardised, axis=1, keepdims=True)
    # The first guess regresses each record on the mean of all, over the times that it has.
    x = np.where(gaps, np.nan, network_mean)
    offset = np.nanmean(x, axis=0)
    sum_of_squares = np.nansum((x - offset) ** 2, axis=0)
    slope = np.nansum((x - offset) * standardised, axis=0) / np.where(
        sum_of_squares > 0, sum_of_squares, np.inf
    )
    filled = np.where(gaps, slope * (network_mean - offset), standardised)
    left = np.linalg.svd(filled, full_matrices=False)[0][:, :count]
    if not gaps.any():
        return np.asarray(left)
    for _ in range(_MAX_ITERATIONS):
        checkpoint()
        imputed = (left @ (left.T @ filled))[gaps]
        change = np.abs(imputed - filled[gaps]).max()
        filled[gaps] = imputed
        # One step of subspace iteration keeps up with the slowly changing matrix.
        right = np.linalg.qr(filled.T @ left)[0]
        left = np.linalg.svd(filled @ right, full_matrices=False)[0]
        if change < _TOLERANCE * np.abs(imputed).max():
            break
    return np.asarray(left)
