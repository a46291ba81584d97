"""The work that one worker does at a time. It lives at module level so that any pool can run it."""

import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from engine.arrays import Flags
from engine.data.dataset import values_of
from engine.data.points import Frame
from engine.data.units import Parameter
from engine.errors import explain
from engine.folds.fold import Fold
from engine.models.contract import Fit, Model
from engine.models.distributions import Distribution, MeanOnly

INTERVAL = (0.025, 0.975)


@dataclass(frozen=True)
class FoldResult:
    """One model's predictions for one fold, and the reasons for any that failed.

    `predictions` has a row for every held-out value, even a failed one, and the columns ``model``,
    ``fold``, ``site``, ``time``, ``observed``, ``mean``, ``variance``, ``lower95``, ``upper95`` and
    ``crps``. `notes` and `parameters` are those of the fold's fit.
    """

    model: str
    fold: int
    predictions: pd.DataFrame
    seconds: float = 0.0
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    parameters: tuple[Parameter, ...] = ()


def fit_once(model: Model, data: xr.Dataset) -> tuple[Fit, float]:
    """A fit to all of the data, and the seconds it took."""
    start = time.perf_counter()
    return model.fit(data), time.perf_counter() - start


def run_fold(name: str, source: Model | Fit, data: xr.Dataset, fold: Fold) -> FoldResult:
    """Predict a fold from the rest: a model is fitted afresh, a fit keeps its parameters."""
    start = time.perf_counter()
    training, (held_out, cells) = fold.training(data), fold.targets(data)
    try:
        fit = source.with_data(training) if isinstance(source, Fit) else source.fit(training)
        prediction = fit.predict(held_out, cells)
    except Exception as error:
        return failed_fold(name, data, fold, error, time.perf_counter() - start)
    table = _table(name, fold, held_out, cells, prediction.distribution)
    seconds = time.perf_counter() - start
    return FoldResult(
        name, fold.number, table, seconds, prediction.problems, fit.notes, fit.parameters
    )


def failed_fold(
    name: str, data: xr.Dataset, fold: Fold, error: BaseException, seconds: float = 0.0
) -> FoldResult:
    """The result of a fold that gave no prediction at all."""
    held_out, cells = fold.targets(data)
    table = _table(name, fold, held_out, cells, MeanOnly(np.full(cells.sum(), np.nan)))
    return FoldResult(name, fold.number, table, seconds, (explain(error),))


def _table(
    name: str, fold: Fold, held_out: xr.Dataset, cells: Flags, distribution: Distribution
) -> pd.DataFrame:
    points = Frame.of(held_out).points(held_out, cells)
    observed = values_of(held_out)[points.row, points.site]
    return pd.DataFrame(
        {
            "model": name,
            "fold": fold.number,
            "site": points.sites.ids[points.site],
            "time": held_out.variables["time"].values[points.row],
            "observed": observed,
            "mean": distribution.mean,
            "variance": distribution.variance,
            "lower95": distribution.quantile(INTERVAL[0]),
            "upper95": distribution.quantile(INTERVAL[1]),
            "crps": distribution.crps(observed),
        }
    )
