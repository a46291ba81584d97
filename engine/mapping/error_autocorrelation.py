"""The temporal autocorrelation of a model's prediction errors, estimated at held-out sites.

A fifth of the sites is held out at a time, with the parameters fixed. Each error is divided by its
standard error. The lagged products of these at one site, averaged over all sites, give a
correlation for each lag. They are not centred, so a site's constant bias counts at every lag.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from engine.mapping.held_out_sites import HeldOutSiteErrors
from engine.numerics.arrays import Flags, Floats, Integers

_MAX_LAGS = 20_000


@dataclass(frozen=True)
class ErrorAutocorrelation:
    """The autocorrelation functions of the `errors` and of the `values` themselves.

    Lags are counted in bins of `bin_width` time steps. If `errors` is None, no site could be held
    out, and the errors are taken as perfectly correlated, which is the worst case.
    """

    errors: Floats | None
    values: Floats
    bin_width: float

    @classmethod
    def of(
        cls, held_out: HeldOutSiteErrors, values: Floats, steps: Floats
    ) -> "ErrorAutocorrelation":
        """Estimate both functions. `values` are the data's, by (time, site), at `steps`."""
        bin_width = max(1.0, np.ceil(np.ptp(steps) / _MAX_LAGS))
        variances = np.where(held_out.variances > 0, held_out.variances, np.nan)
        scores = held_out.errors / np.sqrt(variances)
        if np.isfinite(scores).any():
            # A few errors with next to no stated variance must not decide the result.
            limit = np.nanquantile(np.abs(scores), 0.999)
            scores = np.clip(scores, -limit, limit)
        errors = _correlogram(scores, _time_bins(held_out.steps, bin_width))
        anomalies = values[:, held_out.sites] - np.nanmean(values)
        of_values = _correlogram(anomalies, _time_bins(steps, bin_width))
        return cls(errors, np.ones(1) if of_values is None else of_values, bin_width)

    def variance_of_sum(
        self, standard_errors: Floats, steps: Floats, is_unobserved: Flags | None = None
    ) -> Floats:
        """The variance of each place's sum of errors over time.

            Σₜ Σᵤ sₜ sᵤ ρ(t − u)

        s is `standard_errors` by (place, time), t and u run over `steps`, and ρ is the errors'
        autocorrelation. No data correct the errors at times that are flagged in `is_unobserved`,
        so between two such times ρ is the larger of the errors' and the values' autocorrelation.
        """
        if self.errors is None:
            return np.asarray(standard_errors.sum(axis=1) ** 2)
        bin_width = self.bin_width * max(
            1.0, np.ceil(np.ptp(steps) / self.bin_width / (10 * _MAX_LAGS))
        )
        bins = _time_bins(steps, bin_width)
        lags = np.arange(bins.max() + 1) * bin_width / self.bin_width
        errors, values = (np.interp(lags, np.arange(len(c)), c) for c in (self.errors, self.values))
        total = _lagged_products(standard_errors, bins) @ errors
        if is_unobserved is not None and is_unobserved.any():
            total += _lagged_products(standard_errors * is_unobserved, bins) @ np.maximum(
                values - errors, 0
            )
        return np.asarray(np.maximum(total, 0))


def _time_bins(steps: Floats, bin_width: float) -> Integers:
    return np.asarray(np.round((steps - steps.min()) / bin_width).astype(np.int64))


def _lagged_products(series: Floats, bins: Integers) -> Floats:
    """For each series and lag, the sum of products over all ordered pairs that far apart."""
    table = np.zeros((len(series), length := bins.max() + 1))
    np.add.at(table.T, bins, series.T)
    size = next_fast_len(2 * length, real=True)
    sums = irfft(np.abs(rfft(table, size)) ** 2, size)[:, :length]
    return np.asarray(sums * np.where(np.arange(length), 2, 1))


def _correlogram(table: Floats, bins: Integers) -> Floats | None:
    """The autocorrelation of a (time, site) table, pooled in widening lag bins, within [0, 1]."""
    is_known = np.isfinite(table)
    known = np.where(is_known, table, 0)
    if not known.any():
        return None
    sums, pairs = (_lagged_products(a.T, bins).sum(axis=0) for a in (known, 1.0 * is_known))
    lags = np.arange(len(sums))
    group = np.ceil(np.log1p(np.minimum(lags, max(len(lags) // 2, 1))) / np.log(1.3)).astype(int)
    sums, pairs = np.bincount(group, sums), np.bincount(group, pairs).round()
    filled = np.flatnonzero(pairs)
    products = np.interp(group, filled, sums[filled] / pairs[filled])
    return np.append(1, np.clip(products[1:] / np.mean(known[is_known] ** 2), 0, 1))
