"""A fit's errors at held-out sites, in and around a period."""

import weakref
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import xarray as xr

from engine.data.dataset import values_of
from engine.errors import KrigeboardError
from engine.models.contract import Fit
from engine.numerics.arrays import Floats, Integers

_N_FOLDS, _MAX_SITES = 5, 150
# So many values are predicted: at most the first number, and if there are as many, the second.
_MAX_ERRORS, _MIN_ERRORS = 60_000, 25_000
# The latest result for each living fit, by its id. A map and each click on it need the same.
_LATEST: dict[int, tuple[tuple[bytes, bool], "HeldOutSiteErrors"]] = {}


@dataclass(frozen=True)
class HeldOutSiteErrors:
    """Predicted − observed, and the stated variance, by (time, site); NaN where there is none.

    The rows are at `steps`, and the columns are the data's `sites`. If `as_new_sites`, those were
    renamed, so that a fit with an effect for each site did not recognise them.
    """

    errors: Floats
    variances: Floats
    steps: Floats
    sites: Integers
    as_new_sites: bool

    @classmethod
    def of(
        cls, fit: Fit, data: xr.Dataset, period: Floats, as_new_sites: bool, *others: Floats
    ) -> "HeldOutSiteErrors":
        """The errors at the data's times that lie nearest to the steps of `period`, or `others`."""
        values, steps = values_of(data), fit.observations.frame.steps(data)
        sites = np.random.default_rng(0).permutation(values.shape[1])[:_MAX_SITES]
        counts = np.isfinite(values[:, sites]).sum(axis=1)
        rows = np.unique(np.hstack([_nearest_rows(steps, counts, p) for p in (period, *others)]))
        key, latest = (rows.tobytes() + sites.tobytes(), as_new_sites), _LATEST.get(id(fit))
        if latest is not None and latest[0] == key:
            return latest[1]
        errors, variances = np.full((2, len(rows), len(sites)), np.nan)
        result = cls(errors, variances, steps[rows], sites, as_new_sites)
        for columns, without, targets in result.folds(fit, data):
            observed = values[np.ix_(rows, sites[columns])]
            with suppress(KrigeboardError):
                prediction = without.predict(targets.isel(time=rows), ~np.isnan(observed))
                errors[:, columns] = prediction.mean.values - observed
                variances[:, columns] = prediction.variance.values
        is_unusable = ~np.isfinite(errors + variances)
        errors[is_unusable] = variances[is_unusable] = np.nan
        if is_unusable.all() and as_new_sites:
            result = cls.of(fit, data, period, False, *others)
        if id(fit) not in _LATEST:
            weakref.finalize(fit, _LATEST.pop, id(fit), None)
        _LATEST[id(fit)] = key, result
        return result

    @property
    def n_sites(self) -> int:
        """How many sites have an error."""
        return int(np.isfinite(self.errors).any(axis=0).sum())

    @property
    def fold_numbers(self) -> Integers:
        """For each column, the fold in which it was held out."""
        return np.arange(len(self.sites)) % _N_FOLDS

    def folds(self, fit: Fit, data: xr.Dataset) -> Iterator[tuple[Integers, Fit, xr.Dataset]]:
        """For each fold: its columns, the fit without their values, and their sites as targets."""
        targets = data.drop_vars("value")
        conditioned_on = fit.for_other_sites if self.as_new_sites else fit.with_data
        if self.as_new_sites:
            targets = targets.assign_coords(site=data["site"].values + " (hidden)")
        for fold in range(min(_N_FOLDS, len(self.sites))):
            columns = np.arange(fold, len(self.sites), _N_FOLDS)
            columns = columns[np.argsort(self.sites[columns])]
            training = np.setdiff1d(np.arange(data.sizes["site"]), self.sites[columns])
            try:
                others = conditioned_on(data.isel(site=training))
            except KrigeboardError:
                continue
            yield columns, others, targets.isel(site=self.sites[columns])


def _nearest_rows(steps: Floats, counts: Integers, period: Floats) -> Integers:
    """The rows in the period, thinned at random or joined by the nearest to hold enough values."""
    distance = np.maximum(np.maximum(period.min() - steps, steps - period.max()), 0)
    wanted = np.clip(counts[distance == 0].sum(), _MIN_ERRORS, _MAX_ERRORS)
    order = np.lexsort((np.random.default_rng(0).random(len(steps)), distance))
    return np.sort(order[: np.searchsorted(np.cumsum(counts[order]), wanted) + 1])
