"""Inner cross-validation: how a model that tunes itself learns what it is for."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from engine.errors import InputError
from engine.folds.fold import Fold
from engine.folds.making import make_folds
from engine.folds.scheme import Scheme

_AT_RANDOM = "The data are too few for inner folds of this scheme, so random values were used."


def inner_folds(data: xr.Dataset, scheme: Scheme | None, most: int = 10) -> list[Fold]:
    """Up to `most` folds of training data. Data too small for the scheme get random folds."""
    inner = (scheme or Scheme()).inner()
    try:
        folds = make_folds(data, inner.replace(name="random") if inner.name == "loo" else inner)
    except InputError:
        folds = make_folds(data, "random")
    kept = np.unique(np.linspace(0, len(folds) - 1, most).round().astype(int))
    return [folds[index] for index in kept]


def fallback_notes(folds: Sequence[Fold], scheme: Scheme | None) -> tuple[str, ...]:
    """A remark, if the inner folds are random although the scheme asks something else."""
    asked = (scheme or Scheme()).name
    return (_AT_RANDOM,) * (folds[0].scheme.name == "random" and asked not in ("random", "loo"))
