"""Folds for inner cross-validation, so that a model is tuned for the task it is validated on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from engine.data.dataset import is_survey, values_of
from engine.data.points import ReferenceFrame
from engine.data.time.steps import are_whole
from engine.errors import InputError
from engine.folds.fold import Fold
from engine.folds.making import make_folds
from engine.folds.scheme import Scheme

_FALLBACK_NOTE = "The data are too few for inner folds of this scheme, so random values were used."
# The data's own gaps are copied if they make up this share of the cells.
_MIN_GAP_SHARE, _MAX_GAP_SHARE = 0.02, 0.5
_MAX_COPIED_SHARE = 0.1
# Inner forecasts reach at most this share of the period ahead, to leave room for several origins.
_MAX_LEAD_SHARE = 0.1


def inner_folds(data: xr.Dataset, scheme: Scheme | None, most: int = 10) -> list[Fold]:
    """Up to `most` folds of training data. Data too small for the scheme get random folds."""
    inner = (scheme or Scheme()).inner()
    try:
        folds = make_folds(data, inner.replace(name="random") if inner.name == "loo" else inner)
    except InputError:
        folds = make_folds(data, "random")
    kept = np.unique(np.linspace(0, len(folds) - 1, most).round().astype(int))
    return [folds[index] for index in kept]


def copied_gap_folds(data: xr.Dataset, count: int) -> list[Fold]:
    """Up to `count` folds that hold out the data's own pattern of gaps, moved to other times.

    Real gaps may be short or long, and hit one site or the whole network. Each fold takes the
    moved gaps within one period, which holds out at most a tenth of the values. A site keeps at
    least half of its record. There are no folds if the gaps are very few or very many.
    """
    steps, observed = ReferenceFrame.of(data).steps(data), ~np.isnan(values_of(data))
    length = round(steps.max()) + 1
    gap_share = 1 - observed.sum() / (length * observed.shape[1])
    if not are_whole(steps) or not _MIN_GAP_SHARE <= gap_share <= _MAX_GAP_SHARE:
        return []
    rows, is_gap = steps.round().astype(int), np.ones((length, observed.shape[1]), bool)
    is_gap[rows] = ~observed
    random, folds = np.random.default_rng(0), list[Fold]()
    for number in range(count):
        cells = observed & is_gap[(rows + round(length * random.uniform(0.15, 0.85))) % length]
        order = np.argsort((rows - length * number // count) % length)
        cells[order[np.cumsum(cells[order].sum(axis=1)) > _MAX_COPIED_SHARE * observed.sum()]] = (
            False
        )
        cells[:, 2 * cells.sum(axis=0) > observed.sum(axis=0)] = False
        if cells.any():
            folds.append(replace(Fold.of_cells(number + 1, cells), scheme=Scheme(name="gaps")))
    return folds


def forecast_scheme(data: xr.Dataset, targets: xr.Dataset) -> Scheme | None:
    """The scheme that tests forecasts as far ahead as the targets lie; None if none lies ahead."""
    frame = ReferenceFrame.of(data)
    period = frame.steps(data).max()
    lead = frame.steps(targets).max(initial=0) - period
    if is_survey(data) or lead <= 0:
        return None
    return Scheme(
        name="forecast", horizon=max(int(min(np.ceil(lead), period * _MAX_LEAD_SHARE)), 1)
    )


def fallback_notes(folds: Sequence[Fold], scheme: Scheme | None) -> tuple[str, ...]:
    """A note if the inner folds are random although the scheme asks for others."""
    asked = (scheme or Scheme()).name
    fell_back = folds[0].scheme.name == "random" and asked not in ("random", "loo")
    return (_FALLBACK_NOTE,) if fell_back else ()
