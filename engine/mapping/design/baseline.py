"""Today's uncertainty: what the fit predicts over the region, at a sample of the times."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from engine.data.dataset import values_of
from engine.mapping.predictor import Progress, exceedance
from engine.models.contract import Fit
from engine.models.distributions import bounded
from engine.numerics.arrays import Floats, Integers, mean_along

_TIMES_FOR_VARIANCE, _TIMES_FOR_DOUBT, _TARGETS_AT_ONCE = 12, 24, 16_000
# This share of the sample is spread evenly over the times, whether they are near the limit or not.
_EVEN_SHARE = 0.2


@dataclass(frozen=True)
class CurrentUncertainty:
    """Each cell's mean variance, and its probabilities of exceeding the limit over (cell, time)."""

    variances: Floats
    probabilities: Floats | None
    time_weights: Floats
    problems: tuple[str, ...]

    @classmethod
    def of(
        cls, fit: Fit, data: xr.Dataset, cells: xr.Dataset, limit: float | None, report: Progress
    ) -> "CurrentUncertainty":
        """Predict at the cells. A cell that lacks a prediction at any time has the variance NaN."""
        values = values_of(data[["value"]].reindex(time=cells["time"].values))
        rows, weights = sample_times(values, limit)
        cells = cells.isel(time=rows)
        predictor, size = fit.batch_predictor(cells), _TARGETS_AT_ONCE // len(rows)
        variances, probabilities, problems = [], [], dict[str, None]()
        for start in range(0, cells.sizes["site"], size):
            report(start / cells.sizes["site"])
            latent, reasons = predictor.predict(cells.isel(site=slice(start, start + size)))
            distribution = bounded(latent, fit.bounds)
            problems |= dict.fromkeys(reasons)
            variances.append(distribution.variance.reshape(-1, len(rows)))
            if limit is not None:
                probabilities.append(exceedance(distribution, limit).reshape(-1, len(rows)))
        table = np.vstack(variances)
        is_predicted = np.isfinite(table).any(axis=0)
        if not is_predicted.any():
            return cls(table[:, 0], None, weights, tuple(problems))
        weights = weights[is_predicted] / weights[is_predicted].sum()
        return cls(
            table[:, is_predicted] @ weights,
            None if limit is None else np.clip(np.vstack(probabilities)[:, is_predicted], 0, 1),
            weights,
            tuple(problems),
        )


def sample_times(values: Floats, limit: float | None) -> tuple[Integers, Floats]:
    """Some rows of a (time, site) table, and weights by which they stand for all that have values.

    The sample is systematic, in the order of the network's mean. With a limit, a time is the more
    likely to be drawn the more of its values lie near that, so rare episodes are not missed.
    """
    count = _TIMES_FOR_VARIANCE if limit is None else _TIMES_FOR_DOUBT
    has_values = np.isfinite(values).any(axis=1)
    rows = np.flatnonzero(has_values) if has_values.any() else np.arange(len(values))
    if len(rows) <= count:
        return rows, np.full(len(rows), 1 / len(rows))
    values, chances = values[rows], np.full(len(rows), 1 / len(rows))
    level = mean_along(values, 1)
    if limit is not None and has_values.any():
        spread = float(np.nanstd(values - level[:, None])) or 1.0
        nearness = mean_along(np.exp(-(((values - limit) / spread) ** 2) / 2), 1) + 1e-300
        chances = _EVEN_SHARE * chances + (1 - _EVEN_SHARE) * nearness / nearness.sum()
    order = np.argsort(level, kind="stable")
    drawn = order[np.searchsorted(np.cumsum(chances[order]), (np.arange(count) + 0.5) / count)]
    drawn, repeats = np.unique(drawn, return_counts=True)
    weights = repeats / chances[drawn]
    return rows[drawn], weights / weights.sum()
