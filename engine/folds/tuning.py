"""Inner cross-validation: how a model that tunes itself learns what it is for."""

import numpy as np
import xarray as xr

from engine.errors import InputError
from engine.folds.fold import Fold
from engine.folds.making import make_folds
from engine.folds.scheme import Scheme


def inner_folds(data: xr.Dataset, scheme: Scheme | None, most: int = 10) -> list[Fold]:
    """Up to `most` folds of training data. Data too small for the scheme get random folds."""
    inner = (scheme or Scheme()).inner()
    try:
        folds = make_folds(data, inner.replace(name="random") if inner.name == "loo" else inner)
    except InputError:
        folds = make_folds(data, "random")
    kept = np.unique(np.linspace(0, len(folds) - 1, most).round().astype(int))
    return [folds[index] for index in kept]
