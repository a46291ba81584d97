"""How a model's errors at one place are correlated in time, measured at held-out sites.

The sites are hidden in turn, a fifth at a time, with the parameters kept. Each error is divided by
its standard error. Products of these at one site, averaged over all sites, give a correlation for
each lag. They are not centred, so a site that is always too high counts at every lag.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.fft import irfft, next_fast_len, rfft

from engine.data.dataset import values_of
from engine.errors import KrigeboardError
from engine.models.contract import Fit
from engine.numerics.arrays import Flags, Floats, Integers

_FOLDS, _MAX_ERRORS, _MAX_LAGS = 5, 200_000, 20_000


@dataclass(frozen=True)
class Persistence:
    """Correlations by lag, in `unit` steps: of `errors`, and of the `values` themselves.

    Nothing corrects the errors at times without any value, so between those the larger counts.
    Without `errors`, they are taken as wholly correlated, which is the worst case.
    """

    errors: Floats | None
    values: Floats
    unit: float

    @classmethod
    def of(cls, fit: Fit, data: xr.Dataset, as_new: bool) -> "Persistence":
        """`as_new` hides the sites' names too, from a fit that has a level for each."""
        values, steps = values_of(data), fit.observations.frame.steps(data)
        unit = max(1.0, np.ceil(np.ptp(steps) / _MAX_LAGS))
        order = np.random.default_rng(0).permutation(values.shape[1])
        some, columns = order[: max(4 * _FOLDS, _MAX_ERRORS // len(values))], []
        asked = data.assign_coords(site=data["site"].values + " (hidden)") if as_new else data
        for hidden in (np.sort(some[fold::_FOLDS]) for fold in range(min(_FOLDS, len(some)))):
            try:
                rest = fit.with_data(data.isel(site=np.setdiff1d(order, hidden)))
                found = rest.predict(asked.isel(site=hidden), ~np.isnan(values[:, hidden]))
            except KrigeboardError:
                continue
            variance = np.where(found.variance.values > 0, found.variance.values, np.nan)
            columns.append((found.mean.values - values[:, hidden]) / np.sqrt(variance))
        rows = _rows(steps, unit)
        errors = _correlogram(np.hstack(columns), rows) if columns else None
        if errors is None and as_new:
            return cls.of(fit, data, as_new=False)
        own = _correlogram(values[:, some] - np.nanmean(values), rows)
        return cls(errors, np.ones(1) if own is None else own, unit)

    def variance_of_sum(self, spread: Floats, steps: Floats, is_unseen: Flags) -> Floats:
        """Σₜ Σᵤ sₜ sᵤ ρ(t - u), for standard errors s by (place, time)."""
        if self.errors is None:
            return np.asarray(spread.sum(axis=1) ** 2)
        unit = self.unit * max(1.0, np.ceil(np.ptp(steps) / self.unit / (10 * _MAX_LAGS)))
        rows = _rows(steps, unit)
        lags = np.arange(rows.max() + 1) * unit / self.unit
        errors, values = (np.interp(lags, np.arange(len(c)), c) for c in (self.errors, self.values))
        total = _lagged_products(spread, rows) @ errors
        if is_unseen.any():
            total += _lagged_products(spread * is_unseen, rows) @ np.maximum(values - errors, 0)
        return np.asarray(np.maximum(total, 0))


def _rows(steps: Floats, unit: float) -> Integers:
    return np.asarray(np.round((steps - steps.min()) / unit).astype(np.int64))


def _lagged_products(series: Floats, rows: Integers) -> Floats:
    """For each series and lag, the sum of products over all ordered pairs that far apart."""
    table = np.zeros((len(series), length := rows.max() + 1))
    np.add.at(table.T, rows, series.T)
    size = next_fast_len(2 * length, real=True)
    sums = irfft(np.abs(rfft(table, size)) ** 2, size)[:, :length]
    return np.asarray(sums * np.where(np.arange(length), 2, 1))


def _correlogram(table: Floats, rows: Integers) -> Floats | None:
    """Of (time, site) entries, pooled in ever wider classes of lags, and kept within 0 to 1."""
    is_known = np.isfinite(table)
    known = np.where(is_known, table, 0)
    if not known.any():
        return None
    sums, pairs = (_lagged_products(a.T, rows).sum(axis=0) for a in (known, 1.0 * is_known))
    lags = np.arange(len(sums))
    group = np.ceil(np.log1p(np.minimum(lags, max(len(lags) // 2, 1))) / np.log(1.3)).astype(int)
    sums, pairs = np.bincount(group, sums), np.bincount(group, pairs).round()
    filled = np.flatnonzero(pairs)
    products = np.interp(group, filled, sums[filled] / pairs[filled])
    return np.append(1, np.clip(products[1:] / np.mean(known[is_known] ** 2), 0, 1))
