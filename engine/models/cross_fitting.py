"""Held-out residuals for a trend model that interpolates.

Such a model reproduces the values that it is conditioned on, so its own residuals are far smaller
than its errors elsewhere. The trend at a site therefore comes from a fit without that site. This
holds at all of the site's times: otherwise the trend and the kriged residuals would each add the
site's own level. A model that cannot predict at new sites does without runs of time instead.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import isotonic_regression
from scipy.spatial import KDTree

from engine.data.points import Observations, Points, ReferenceFrame
from engine.errors import FitError, KrigeboardError
from engine.folds.fold import Fold
from engine.folds.making import make_folds
from engine.models.contract import Fit, Model
from engine.numerics.arrays import Floats, Integers

_SCHEMES = ("site-folds", "gaps")
# A fit reproduces the values if its residuals have less than this share of their variance.
_MIN_RESIDUAL_SHARE = 1e-4
_SAME_PLACE_KM = 1e-3
_ORIGINS, _LEADS = 20, 12


@dataclass(frozen=True)
class CrossFittedTrend:
    """A trend model's fit to all values, and its fits without each fold of them.

    Attributes
    ----------
    base : Fit
        The fit to all values, which gives the trend wherever no value was held out.
    refitted : Model or None
        The model, if it must be fitted again to forget values. Otherwise `with_data` does that.
    data : xarray.Dataset
        The values.
    frame : ReferenceFrame
        The frame of the points that the trend is asked for.
    observed : Points
        The observations.
    fits : tuple of Fit
        For each fold, the fit without it.
    fold : ndarray
        For each observation, the index of the fold that holds it out, or −1.
    by_site : bool
        Whether the folds are whole sites, rather than runs of time.
    """

    base: Fit
    refitted: Model | None
    data: xr.Dataset
    frame: ReferenceFrame
    observed: Points
    fits: tuple[Fit, ...] = ()
    fold: Integers | None = None
    by_site: bool = True

    @classmethod
    def if_needed(cls, model: Model, base: Fit, data: xr.Dataset) -> "CrossFittedTrend | None":
        """Cross-fit a model whose fit to `data` is `base`; or None if it does not interpolate."""
        observations = Observations.of(data)
        if not base.interpolates:
            residuals = observations.values - base.trend(data, observations.points)
            if not np.mean(residuals**2) < _MIN_RESIDUAL_SHARE * np.var(observations.values):
                return None
        whole = cls(base, None, data, observations.frame, observations.points)
        for scheme in _SCHEMES:
            with suppress(KrigeboardError):
                folds = make_folds(data, scheme)
                refitted = None if _forgets(base, data, folds[0]) else model
                crossed = replace(whole, refitted=refitted)._without(data, folds)
                if np.isfinite(crossed.trend(data, crossed.observed)).all():
                    return crossed
        if not base.interpolates:
            return None
        raise FitError(
            f"The trend model '{model.label}' draws on nearby values, so only its errors at "
            "held-out values can be kriged. It cannot predict all of them, whether sites or runs "
            "of time are held out. Choose another trend model."
        )

    def with_data(self, data: xr.Dataset) -> "CrossFittedTrend":
        """The same trend, with every fit conditioned on other values."""
        observed = Observations.of(data, self.frame).points
        whole = replace(self, base=self._conditioned(data), data=data, observed=observed)
        return whole._without(data, make_folds(data, _SCHEMES[0 if self.by_site else 1]))

    def trend(self, targets: xr.Dataset, points: Points) -> Floats:
        """The trend at some points, each from the fit that has not seen it."""
        fold, trend = self._fold_of(points), np.empty(len(points))
        for number in np.unique(fold):
            fit = self.base if number < 0 else self.fits[number]
            some = points.take(index := np.flatnonzero(fold == number))
            sites, site = np.unique(some.site, return_inverse=True)
            steps = fit.observations.frame.steps(targets)
            some = Points(some.sites.take(sites), site, some.row, steps[some.row])
            trend[index] = fit.trend(targets.isel(site=sites), some)
        return trend

    def extrapolation_variance(self, points: Points) -> Floats:
        """The variance of the trend's further error at times without values.

        The residuals come from times at which other sites have values, so they lack that error.
        Between two times with values it is taken as half of a forecast's. That does not apply
        if sites have their own dates, since the residuals then come from such times.
        """
        times, counts = np.unique(self.observed.step, return_counts=True)
        after = np.searchsorted(times, points.step)
        lead = np.minimum(
            np.abs(points.step - times[np.maximum(after - 1, 0)]),
            np.abs(points.step - times[np.minimum(after, len(times) - 1)]),
        )
        is_inside = (points.step > times[0]) & (points.step < times[-1])
        share = np.where(is_inside, 0.5 * (np.median(counts) > 2), 1.0) * (lead > 0)
        return share * np.interp(lead, *self._forecast_variances) if share.any() else share

    @cached_property
    def _forecast_variances(self) -> tuple[Floats, Floats]:
        """Lead times, and the mean square by which the trend moves once their values are known."""
        assert self.fold is not None
        steps = self.frame.steps(self.data)
        rows = np.unique(self.observed.row)
        rows = rows[np.argsort(steps[rows])]
        leads, squares = [np.zeros(1)], [np.zeros(1)]
        origins = np.unique(np.linspace(len(rows) // 4, len(rows) - 2, _ORIGINS).astype(int))
        for number, origin in enumerate(origins if len(rows) > 1 else ()):
            fold = number % len(self.fits)
            sites = np.unique(self.observed.site[self.fold == fold])
            ahead = np.unique(np.geomspace(1, len(rows) - 1 - origin, _LEADS).round().astype(int))
            targets = self.data.isel(time=rows[origin + ahead], site=sites).drop_vars("value")
            past = self.data.isel(time=np.flatnonzero(steps <= steps[rows[origin]]))
            with suppress(KrigeboardError):  # too few values before an early origin
                forecast = self._conditioned(past.drop_isel(site=sites) if self.by_site else past)
                informed = self.fits[fold] if self.by_site else self.base
                change = _trend_at_all(forecast, targets) - _trend_at_all(informed, targets)
                squares.append(np.mean(change**2, axis=0))
                leads.append(steps[rows[origin + ahead]] - steps[rows[origin]])
        by_lead = (
            pd.Series(np.concatenate(squares), np.concatenate(leads)).dropna().groupby(level=0)
        )
        means = by_lead.mean()
        return means.index.to_numpy(), isotonic_regression(means, weights=by_lead.size()).x

    def _conditioned(self, data: xr.Dataset) -> Fit:
        return self.refitted.fit(data) if self.refitted else self.base.with_data(data)

    def _without(self, data: xr.Dataset, folds: list[Fold]) -> "CrossFittedTrend":
        number = np.full(len(self.observed), -1)
        for index, fold in enumerate(folds):
            number[fold.held_out(data)[self.observed.row, self.observed.site]] = index
        fits = tuple(self._conditioned(fold.training(data)) for fold in folds)
        return replace(self, fits=fits, fold=number, by_site=folds[0].cells is None)

    def _fold_of(self, points: Points) -> Integers:
        """The fold that holds out each point's place, or its value; −1 if none does."""
        assert self.fold is not None
        observed = self.observed
        if not self.by_site:
            index = observed.latest_before(replace(points, step=points.step + 1e-9))
            is_observed = (index >= 0) & (np.abs(observed.step[index] - points.step) < 1e-9)
            return np.where(is_observed, self.fold[index], -1)
        sites, first = np.unique(observed.site, return_index=True)
        distance, nearest = KDTree(observed.sites.positions[sites]).query(points.sites.positions)
        return np.where(distance <= _SAME_PLACE_KM, self.fold[first][nearest], -1)[points.site]


def _trend_at_all(fit: Fit, targets: xr.Dataset) -> Floats:
    """A fit's trend over the (site, time) of some targets."""
    cells = np.ones((targets.sizes["time"], targets.sizes["site"]), bool)
    return fit.trend(targets, fit.observations.frame.points(targets, cells)).reshape(cells.T.shape)


def _forgets(fit: Fit, data: xr.Dataset, fold: Fold) -> bool:
    """Whether `with_data` takes a fold's values out of a fit, which may hold them in its fields."""
    seen, unseen = (
        version.predict(*fold.targets(data)).distribution.mean
        for version in (fit, fit.with_data(fold.training(data)))
    )
    return not np.array_equal(seen, unseen)
