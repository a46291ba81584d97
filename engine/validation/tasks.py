"""The work that one worker does at a time. It lives at module level so that any pool can run it."""

import time
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from engine.data.dataset import values_of
from engine.data.units import Parameter
from engine.errors import explain
from engine.folds.fold import Fold
from engine.models.contract import Fit, Model
from engine.models.distributions import Distribution, MeanOnly
from engine.numerics.arrays import Floats

INTERVAL = (0.025, 0.975)
COLUMNS = ("mean", "variance", "lower95", "upper95", "crps", "log_score", "pit")


@dataclass(frozen=True, eq=False)
class FoldResult:
    """One model's predictions for one fold, by site and then by time, NaN where they failed.

    `columns` holds an array for each of :data:`COLUMNS`. `problems` are the reasons for failure,
    and `notes` and `parameters` are those of the fold's fit.
    """

    model: str
    fold: int
    distribution: Distribution
    columns: dict[str, Floats] = field(repr=False)
    seconds: float = 0.0
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    parameters: tuple[Parameter, ...] = ()


def fit_once(model: Model, data: xr.Dataset) -> tuple[Fit, float]:
    """The fit that all folds share, and the seconds it took."""
    start = time.perf_counter()
    return model.fit(data), time.perf_counter() - start


def run_fold(name: str, source: Model | Fit, data: xr.Dataset, fold: Fold) -> FoldResult:
    """Predict a fold from the rest: a model is fitted afresh, a fit keeps its parameters."""
    start, (targets, cells) = time.perf_counter(), fold.targets(data)
    try:
        if isinstance(source, Fit) and fold.scheme.name == "loo":
            fit, prediction = source, source.predict_left_out(targets)
        else:
            training = fold.training(data)
            fit = source.with_data(training) if isinstance(source, Fit) else source.fit(training)
            prediction = fit.predict(targets, cells)
    except Exception as error:
        return failed_fold(name, data, fold, error, time.perf_counter() - start)
    found = prediction.distribution
    columns = summary_columns(found, values_of(targets).T[cells.T], fold.number)
    seconds = time.perf_counter() - start
    return FoldResult(
        name, fold.number, found, columns, seconds, prediction.problems, fit.notes, fit.parameters
    )


def failed_fold(
    name: str, data: xr.Dataset, fold: Fold, error: BaseException, seconds: float = 0.0
) -> FoldResult:
    """The result of a fold that gave no prediction at all."""
    nothing = np.full(fold.held_out(data).sum(), np.nan)
    columns = dict.fromkeys(COLUMNS, nothing)
    return FoldResult(name, fold.number, MeanOnly(nothing), columns, seconds, (explain(error),))


def summary_columns(found: Distribution, observed: Floats, seed: int) -> dict[str, Floats]:
    """The PIT is the cdf at the value, drawn at random within any jump that it makes there."""
    chance = np.random.default_rng(seed).random(len(observed))
    arrays = (
        found.mean,
        found.variance,
        *(found.quantile(probability) for probability in INTERVAL),
        found.crps(observed),
        -found.log_density(observed),
        chance * found.cdf(observed) + (1 - chance) * found.below(observed),
    )
    return dict(zip(COLUMNS, arrays, strict=True))
