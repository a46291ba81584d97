"""Baseline predictors that a model should beat: those of Lindström and others, and persistence.

The first three use the well-covered sites, which have at least half as many training values as
the most complete site. They never use the values of the site that is predicted.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from engine.data.dataset import values_of
from engine.data.points import ReferenceFrame
from engine.data.space.geometry import Sites
from engine.folds.fold import Fold
from engine.numerics.arrays import Flags, Floats, Integers
from engine.trend.splines import Smoother

BASELINES = {
    "network_mean": "Mean of the other sites",
    "closest_site": "Closest site",
    "closest_trend": "Closest site's smooth trend",
    "persistence": "Persistence: the last value",
}
_MIN_COVERAGE, _MAX_NEIGHBOURS = 0.5, 8


def reference_predictions(data: xr.Dataset, fold: Fold) -> pd.DataFrame:
    """A column for each baseline and a row for each held-out value, NaN where it has no data."""
    frame, values, is_training = ReferenceFrame.of(data), values_of(data), _training(data, fold)
    targets = frame.points(data, fold.held_out(data))
    counts = is_training.sum(axis=0)
    is_covered = counts >= _MIN_COVERAGE * counts.max()
    covered, row = np.flatnonzero(is_covered), targets.row
    table = np.where(is_training & is_covered, values, np.nan)
    own_value = table[row, targets.site]
    n_others = np.isfinite(table).sum(axis=1)[row] - np.isfinite(own_value)
    mean = (np.nansum(table, axis=1)[row] - np.nan_to_num(own_value)) / np.where(
        n_others, n_others, np.nan
    )

    positions = Sites.of(data).positions
    ranks = np.arange(1, min(_MAX_NEIGHBOURS, len(covered)) + 1)
    neighbours = covered[KDTree(positions[covered]).query(positions, ranks)[1]][targets.site]
    is_other, index = neighbours != targets.site[:, None], np.arange(len(row))
    neighbour_values = np.where(is_other, table[row[:, None], neighbours], np.nan)
    closest = np.where(is_other.any(axis=1), neighbours[index, is_other.argmax(axis=1)], -1)
    columns = (
        mean,
        neighbour_values[index, np.isfinite(neighbour_values).argmax(axis=1)],
        _smooth_trends(table, frame.steps(data), closest, targets.step),
        last_values(data, fold),
    )
    return pd.DataFrame(dict(zip(BASELINES, columns, strict=True)))


def last_values(data: xr.Dataset, fold: Fold) -> Floats:
    """For each held-out value, the last earlier training value at its site, or NaN."""
    frame = ReferenceFrame.of(data)
    training = frame.points(data, _training(data, fold))
    previous = training.latest_before(frame.points(data, fold.held_out(data)))
    values = values_of(data)[training.row[previous], training.site[previous]]
    return np.where(previous >= 0, values, np.nan)


def _training(data: xr.Dataset, fold: Fold) -> Flags:
    return ~np.isnan(values_of(data)) if fold.scheme.name == "loo" else fold.seen(data)


def _smooth_trends(table: Floats, steps: Floats, site: Integers, target_steps: Floats) -> Floats:
    """The smoothing spline of each `site` at its target step, or NaN where `site` is −1.

    Gaps are interpolated linearly, so that one smoother serves all sites.
    """
    rows, sites = np.flatnonzero(np.isfinite(table).any(axis=1)), np.unique(site[site >= 0])
    if len(rows) < 4 or not len(sites):
        return np.full(len(site), np.nan)
    records = pd.DataFrame(table[np.ix_(rows, sites)], steps[rows])
    filled = records.interpolate("index", limit_direction="both").to_numpy()
    times, time = np.unique(np.clip(target_steps, *steps[rows[[0, -1]]]), return_inverse=True)
    curves = Smoother.at(steps[rows]).smooth(filled)(times)
    return np.where(site >= 0, curves[time, np.searchsorted(sites, site)], np.nan)
