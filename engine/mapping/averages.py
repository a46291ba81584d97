"""The error of each place's average over a period, checked against held-out sites.

A covariance that was fitted to a few lags says little about differences between places that last,
and these make most of the error of a long average. Held-out sites show them.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from engine.data.dataset import values_of
from engine.data.targets import at_times
from engine.errors import KrigeboardError, counted
from engine.mapping.error_autocorrelation import ErrorAutocorrelation
from engine.mapping.held_out_sites import HeldOutSiteErrors
from engine.models.batch import BatchPredictor
from engine.models.contract import Fit
from engine.models.distributions import (
    Distribution,
    LogNormal,
    Normal,
    bounded,
    uncensored,
)
from engine.numerics.arrays import Flags, Floats

_FROM_COVARIANCE = "The standard error of the average follows from the model's covariance in time."
_FROM_AUTOCORRELATION = (
    "The standard error of the average uses the correlation in time of this model's errors at "
    "held-out sites."
)
_WORST_CASE = (
    "No site could be held out to measure how errors are correlated in time, so the standard "
    "error of the average takes them as wholly correlated, which is the worst case."
)
_DECORRELATION_WARNING = (
    "That covariance has no lasting differences between places, so the average may be much less "
    "certain than it looks. Compare with sum-metric or product-sum kriging."
)
# So many held-out sites always overrule a covariance that has no lasting part.
_MIN_SITES = 10
# The significance at which a covariance's variance is found too small, or too large. The first is
# lax, since intervals that are too narrow do more harm. A covariance that the user gave yields
# only to strong evidence; on less, it is kept with a warning.
_TOO_SMALL, _TOO_LARGE, _STRONG_EVIDENCE, _WARNING_LEVEL = 0.25, 0.05, 0.001, 0.05
# The period's own errors are shrunk towards those of all times, with the weight of so many sites.
_PRIOR_SITES = 1
# In each fold, the fit's own variance is computed from about so many predictions.
_MAX_CHECKED = 4_000
_POOLED_SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)


@dataclass(frozen=True)
class AverageCalibration:
    """What makes the variance of a sum over a period fit the errors at `n_sites` held-out sites.

    Each stated variance s² becomes factor · ((1 − w) s² + w · `usual_variance`), where w is the
    `pooled_share`. That share stands for a site's own level, which no nearby station reveals.
    """

    factor: float = 1.0
    pooled_share: float = 0.0
    usual_variance: float = 0.0
    n_sites: int = 0

    @classmethod
    def of(
        cls, held_out: HeldOutSiteErrors, autocorrelation: ErrorAutocorrelation, period: Floats
    ) -> "AverageCalibration":
        """Maximise the normal likelihood of each held-out site's sum of errors in the period."""
        rows = (held_out.steps >= period.min()) & (held_out.steps <= period.max())
        sites = np.isfinite(held_out.errors[rows]).any(axis=0)
        if not sites.any() or not np.nanmax(held_out.variances[rows]) > 0:
            return cls()
        errors, variances = (a[rows][:, sites].T for a in (held_out.errors, held_out.variances))
        squares, usual = np.nansum(errors, axis=1) ** 2, float(np.nanmean(variances))
        overall = np.nanmean(held_out.errors**2) / np.nanmean(held_out.variances)
        candidates = []
        for share in _POOLED_SHARES:
            trial = cls(1.0, share, usual, len(squares))
            expected = autocorrelation.variance_of_sum(
                np.nan_to_num(trial.standard_errors(variances)), held_out.steps[rows]
            )
            expected = np.maximum(expected, 1e-12 * usual)
            factor = (np.sum(squares / expected) + _PRIOR_SITES * overall) / (
                len(squares) + _PRIOR_SITES
            )
            deviance = np.sum(np.log(max(factor, 1e-300) * expected))
            candidates.append((deviance, replace(trial, factor=float(factor))))
        return min(candidates, key=lambda candidate: candidate[0])[1]

    def standard_errors(self, variances: Floats) -> Floats:
        """The square roots of the calibrated variances."""
        share = self.pooled_share
        return np.sqrt(self.factor * ((1 - share) * variances + share * self.usual_variance))

    @property
    def inflation(self) -> float:
        """The variance of Student's t, which allows for a factor that rests on few sites."""
        return 1 + 2 / max(self.n_sites - 2, 1) if self.n_sites else 1.0


@dataclass(frozen=True)
class AverageErrors:
    """How the variance of each place's sum over `steps` is found.

    New places take it from held-out sites if `overrules`, and stations only if the fit has no
    variance of its own. `is_unobserved` flags the steps at which no site has a value.
    """

    steps: Floats
    is_unobserved: Flags
    autocorrelation: ErrorAutocorrelation | None = None
    calibration: AverageCalibration = AverageCalibration()
    overrules: bool = False
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, fit: Fit, data: xr.Dataset, targets: xr.Dataset, batch: BatchPredictor, is_new: Flags
    ) -> "AverageErrors":
        """Choose the method for these targets, of which some places may be new."""
        steps, observed = fit.observations.frame.steps(targets), fit.observations.points.step
        warnings = (_DECORRELATION_WARNING,) if batch.errors_decorrelate else ()
        own = cls(steps, ~np.isin(steps, observed), notes=(_FROM_COVARIANCE, *warnings))
        can_hold_out = fit.interpolates or fit.fitted_by is not None
        if batch.has_sum_variance and not (is_new.any() and can_hold_out):
            return own
        held_out = HeldOutSiteErrors.of(fit, data, steps, as_new_sites=bool(is_new.any()))
        autocorrelation = ErrorAutocorrelation.of(
            held_out, values_of(data), fit.observations.frame.steps(data)
        )
        measured = replace(own, autocorrelation=autocorrelation, overrules=True)
        if autocorrelation.errors is None:
            return own if batch.has_sum_variance else replace(measured, notes=(_WORST_CASE,))
        note = _FROM_AUTOCORRELATION
        if is_new.any():
            calibration = AverageCalibration.of(held_out, autocorrelation, steps)
            if steps.min() < observed.min() or steps.max() > observed.max():
                # Good interpolation is no reason to trust an extrapolation more.
                calibration = replace(calibration, factor=max(calibration.factor, 1))
            measured = replace(measured, calibration=calibration)
            if calibration.n_sites:
                note = (
                    "The standard error of the average comes from this model's errors over the "
                    f"period at {counted(calibration.n_sites, 'held-out site')}."
                )
        if not batch.has_sum_variance:
            return replace(measured, notes=(note,))
        if batch.errors_decorrelate and len(held_out.sites) >= _MIN_SITES:
            reason = "The model's covariance has no lasting differences between places."
        else:
            ratio, n = (
                measured._ratio_to_own(fit, data, targets, held_out),
                measured.calibration.n_sites,
            )
            if np.isnan(ratio):
                return own
            chance = chdtrc(n, n * ratio)
            reason = (
                f"The errors of averages at held-out sites are {ratio**0.5:.1f} times as large as "
                "the model's covariance implies."
            )
            is_given = getattr(fit.fitted_by, "covariance", None) is not None
            low, high = (_STRONG_EVIDENCE, 1) if is_given else (_TOO_SMALL, 1 - _TOO_LARGE)
            if low <= chance <= high:
                return replace(own, notes=(*own.notes, reason)) if chance < _WARNING_LEVEL else own
        stations = () if is_new.all() else ("At the stations it follows from the covariance.",)
        return replace(measured, notes=(note, reason, *stations))

    def variance_of_sum(self, variances: Floats, is_new: Flags, own: Floats | None) -> Floats:
        """For each place, from its `variances` by (place, time) and any variance of the fit's."""
        if own is not None and not self.overrules:
            return own
        assert self.autocorrelation is not None
        calibrated = self.calibration.standard_errors(variances) * self.calibration.inflation**0.5
        standard_errors = np.where(is_new[:, None], calibrated, np.sqrt(variances))
        measured = self.autocorrelation.variance_of_sum(
            standard_errors, self.steps, self.is_unobserved
        )
        if own is None:
            return measured
        # Held-out sites do not show the errors at times without data, but a covariance does.
        return np.where(
            is_new, np.maximum(measured, own) if self.is_unobserved.all() else measured, own
        )

    def _ratio_to_own(
        self, fit: Fit, data: xr.Dataset, targets: xr.Dataset, held_out: HeldOutSiteErrors
    ) -> float:
        """At held-out sites, the mean ratio of the measured variance to the fit's own, or NaN."""
        if not self.calibration.n_sites:
            return np.nan
        ratios, times = list[float](), targets["time"].values
        for _, others, sites in held_out.folds(fit, data):
            with suppress(KrigeboardError):
                places = at_times(sites.isel(site=slice(max(2, _MAX_CHECKED // len(times)))), times)
                batch = others.batch_predictor(places)
                if not batch.has_sum_variance:
                    continue
                (latent, _), own = batch.predict_with_sum_variance(places)
                each = bounded(latent, fit.bounds)
                own = within_bounds(own, latent, each)
                variances, is_new = each.variance.reshape(len(own), -1), np.ones(len(own), bool)
                measured = self.variance_of_sum(variances, is_new, None)
                ratios += list(measured[own > 0] / own[own > 0] / self.calibration.inflation)
        return float(np.mean(ratios)) if ratios else np.nan


def within_bounds(sum_variance: Floats, latent: Distribution, each: Distribution) -> Floats:
    """The variance of each place's sum once `latent` is censored to `each`; correlations stay."""
    if each is latent:
        return sum_variance
    before, after = (
        np.sqrt(d.variance).reshape(len(sum_variance), -1).sum(axis=1) for d in (latent, each)
    )
    return np.asarray(sum_variance * (after / np.where(before > 0, before, 1)) ** 2)


def moment_matched(each: Distribution, mean: Floats, variance: Floats) -> Distribution:
    """The distribution of an average: log-normal if `each` is skewed and positive, else normal."""
    latent = uncensored(each)[0]
    shift = getattr(latent, "shift", 0.0)
    if isinstance(latent, Normal) or np.any(mean + shift < 0):
        return Normal(mean, variance)
    shifted_mean = np.maximum(mean + shift, 1e-100)
    log_variance = np.log1p(variance / shifted_mean**2)
    return LogNormal(np.log(shifted_mean) - log_variance / 2, log_variance, shift)
