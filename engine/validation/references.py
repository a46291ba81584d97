"""Simple rules that a model should beat: those of Lindström and others, and persistence.

The first three use the well-covered sites, which have at least half as many values as the fullest.
A site never stands in for itself.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from engine.data.dataset import values_of
from engine.data.geometry import Sites
from engine.data.points import Frame
from engine.folds.fold import Fold
from engine.numerics.arrays import Floats
from engine.trend.splines import Smoother

REFERENCES = {
    "network_mean": "Mean of the other sites",
    "closest_site": "Closest site",
    "closest_trend": "Closest site's smooth trend",
    "persistence": "Persistence: the last value",
}
_COVERED, _MAX_TRIED = 0.5, 8


def reference_predictions(data: xr.Dataset, fold: Fold) -> pd.DataFrame:
    """A column for each rule, NaN where it has no value to go by."""
    frame, held_out = Frame.of(data), fold.held_out(data)
    seen = ~np.isnan(values_of(data)) if fold.scheme.name == "loo" else fold.seen(data)
    targets, known, values = frame.points(data, held_out), frame.points(data, seen), values_of(data)
    counts = seen.sum(axis=0)
    is_covered = counts >= _COVERED * counts.max()
    covered, row = np.flatnonzero(is_covered), targets.row
    table = np.where(seen & is_covered, values, np.nan)
    own = table[row, targets.site]
    others = np.isfinite(table).sum(axis=1)[row] - np.isfinite(own)
    mean = (np.nansum(table, axis=1)[row] - np.nan_to_num(own)) / np.where(others, others, np.nan)

    positions = Sites.of(data).positions
    ranks = np.arange(1, min(_MAX_TRIED, len(covered)) + 1)
    near = covered[KDTree(positions[covered]).query(positions, ranks)[1]][targets.site]
    is_other, each = near != targets.site[:, None], np.arange(len(row))
    copies = np.where(is_other, table[row[:, None], near], np.nan)
    closest = np.where(is_other.any(axis=1), near[each, is_other.argmax(axis=1)], -1)
    before = known.latest_before(targets)
    columns = (
        mean,
        copies[each, np.isfinite(copies).argmax(axis=1)],
        _trends(table, frame.steps(data), closest, targets.step),
        np.where(before >= 0, values[known.row[before], known.site[before]], np.nan),
    )
    return pd.DataFrame(dict(zip(REFERENCES, columns, strict=True)))


def _trends(table: Floats, steps: Floats, site: np.ndarray, at: Floats) -> Floats:
    """Gaps are bridged by straight lines, so that one smoother serves all sites."""
    rows, sites = np.flatnonzero(np.isfinite(table).any(axis=1)), np.unique(site[site >= 0])
    if len(rows) < 4 or not len(sites):
        return np.full(len(site), np.nan)
    records = pd.DataFrame(table[np.ix_(rows, sites)], steps[rows])
    filled = records.interpolate("index", limit_direction="both").to_numpy()
    times, time = np.unique(np.clip(at, *steps[rows[[0, -1]]]), return_inverse=True)
    curves = Smoother.at(steps[rows]).smooth(filled)(times)
    return np.where(site >= 0, curves[time, np.searchsorted(sites, site)], np.nan)
