"""Folds that hold out parts of the sites' records."""

import numpy as np
import xarray as xr

from engine.data.dataset import step_of, values_of
from engine.data.points import ReferenceFrame
from engine.errors import InputError, counted
from engine.folds.fold import Fold
from engine.folds.scheme import Scheme
from engine.folds.sites import DEFAULT_FOLDS, fold_count
from engine.numerics.arrays import Flags, Integers

_DEFAULT_ORIGINS = 20
_DEFAULT_HORIZON = 6
_MIN_TIMES = 4


def labelled_folds(data: xr.Dataset, label: Integers) -> list[Fold]:
    """A fold for each label of the (time, site) cells."""
    observed = ~np.isnan(values_of(data))
    return [
        Fold.of_cells(number, observed & (label == fold_label))
        for number, fold_label in enumerate(np.unique(label[observed]), start=1)
    ]


def gap_folds(data: xr.Dataset, scheme: Scheme) -> list[Fold]:
    """Folds of artificial gaps: each record is cut into runs, which go to the folds in turn.

    Each site's runs start at a random offset. A site whose values all lie in one fold has no gap to
    fill, and is never held out.
    """
    steps, n_sites = np.floor(ReferenceFrame.of(data).steps(data)).astype(int), data.sizes["site"]
    length = scheme.gap_length or int(np.clip((steps.max() + 1) // 50, 2, 30))
    if steps.max() + 1 < 2 * length:
        raise InputError(
            f"The data cover {step_of(data).times(steps.max() + 1)}, which is too short for gaps "
            f"of {step_of(data).times(length)}."
        )
    count = fold_count(scheme, (steps.max() + 1) // length, "run")
    start = np.random.default_rng(scheme.seed).integers(count * length, size=n_sites)
    label, observed = (steps[:, None] + start) // length % count, ~np.isnan(values_of(data))
    spans_folds = np.where(observed, label, count).min(axis=0) < np.where(observed, label, 0).max(
        axis=0
    )
    held_out = [
        cells
        for fold_label in range(count)
        if (cells := observed & spans_folds & (label == fold_label)).any()
    ]
    if not held_out:
        raise InputError("No site has a record that is longer than a gap.")
    return [Fold.of_cells(number, cells) for number, cells in enumerate(held_out, start=1)]


def time_folds(data: xr.Dataset, scheme: Scheme) -> list[Fold]:
    """Folds of whole times, assigned at random."""
    observed = ~np.isnan(values_of(data))
    label = _random_labels(np.sum(observed, axis=1) > 0, scheme, "time")
    return labelled_folds(data, np.where(observed, label[:, None], 0))


def random_folds(data: xr.Dataset, scheme: Scheme) -> list[Fold]:
    """Folds of single values, assigned at random."""
    return labelled_folds(data, _random_labels(~np.isnan(values_of(data)), scheme, "value"))


def leave_one_out_folds(data: xr.Dataset, scheme: Scheme) -> list[Fold]:
    """Batches of sites, in which each value is to be predicted from all other values."""
    used = np.flatnonzero(~np.isnan(values_of(data)).all(axis=0))
    batches = np.array_split(used, min(DEFAULT_FOLDS, len(used)))
    return [Fold(number, sites) for number, sites in enumerate(batches, start=1)]


def forecast_folds(data: xr.Dataset, scheme: Scheme) -> list[Fold]:
    """Origins spread over the second half of the period, at least a horizon apart.

    Only sites with a value up to the origin are forecast.
    """
    steps, observed = ReferenceFrame.of(data).steps(data), ~np.isnan(values_of(data))
    rows = np.flatnonzero(observed.any(axis=1))
    if len(rows) < _MIN_TIMES:
        raise InputError(f"Testing forecasts needs at least {counted(_MIN_TIMES, 'time')}.")
    first, last = steps[rows[(len(rows) - 1) // 2]], steps[rows[-1]]
    horizon = scheme.horizon or int(np.clip((last - first) // 8, 1, _DEFAULT_HORIZON))
    max_folds = int((last - first) // horizon)
    if (count := scheme.folds or min(_DEFAULT_ORIGINS, max_folds)) > max_folds or not max_folds:
        raise InputError(
            f"The second half of the period has room for {counted(max_folds, 'forecast')} of "
            f"{step_of(data).times(horizon)}. Ask for fewer folds, or fewer steps ahead."
        )
    origin_steps = np.floor(np.linspace(last - horizon, first, count) - first + 1e-9) + first
    folds: list[Fold] = []
    for origin in np.unique(rows[np.searchsorted(steps[rows], origin_steps, "right") - 1]):
        in_horizon = (steps > steps[origin]) & (steps <= steps[origin] + horizon)
        cells = observed & in_horizon[:, None] & observed[: origin + 1].any(axis=0)
        if folds and folds[-1].cells is not None:  # gaps can bring two origins closer
            cells.flat[folds[-1].cells] = False
        if cells.any():
            folds.append(Fold.of_cells(len(folds) + 1, cells, int(origin)))
    if not folds:
        raise InputError(
            f"No site has a value within {step_of(data).times(horizon)} after an origin. Forecast "
            "more steps ahead."
        )
    return folds


def _random_labels(present: Flags, scheme: Scheme, noun: str) -> Integers:
    """A fold label for each flagged entry, at random and in equal shares."""
    label, size = np.zeros(present.shape, int), int(present.sum())
    count = fold_count(scheme, size, noun)
    label[present] = np.random.default_rng(scheme.seed).permutation(size) % count
    return label
