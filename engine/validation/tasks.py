"""The tasks that workers run. They are at module level, so that any pool can pickle them."""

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
from engine.models.prediction import Prediction
from engine.numerics.arrays import Flags, Floats

INTERVAL = (0.025, 0.975)
COLUMNS = ("mean", "variance", "lower95", "upper95", "crps", "log_score", "pit")


@dataclass(frozen=True, eq=False)
class FoldResult:
    """One model's predictions for one fold.

    The arrays have an entry for each held-out value, ordered by site and then by time. They are
    NaN where the prediction failed.

    Attributes
    ----------
    model : str
        The model's name in the validation.
    fold : int
        The fold's number.
    distribution : Distribution
        The predictive distributions.
    columns : dict of str to numpy.ndarray
        The predictive `mean`, `variance`, `lower95` and `upper95`, and each value's `crps`,
        `log_score` and `pit` (probability integral transform).
    seconds : float
        The time that fitting and predicting took, with a share of any fit that the folds share.
    problems : tuple of str
        The reasons for any failed predictions.
    notes : tuple of str
        The notes of the fold's fit.
    parameters : tuple of Parameter
        The parameters of the fold's fit.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(site=slice(20), time=slice(10))
    >>> folds = engine.make_folds(data, "site-folds", folds=3)
    >>> result = engine.cross_validate(data, "mean", folds[:1]).results[0]
    >>> result.model, result.fold, result.columns["mean"][:2].round(1).tolist()
    ('mean', 1, [51.8, 51.8])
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
        elif isinstance(source, Fit) and (quick := _quick_way(source, data, fold, targets, cells)):
            fit, prediction = source, quick
        else:
            training = fold.training(data)
            fit = source.with_data(training) if isinstance(source, Fit) else source.fit(training)
            prediction = fit.predict(targets, cells)
    except Exception as error:
        return failed_fold(name, data, fold, error, time.perf_counter() - start)
    distribution = prediction.distribution
    columns = summary_columns(distribution, values_of(targets).T[cells.T], fold.number)
    seconds = time.perf_counter() - start
    return FoldResult(
        name,
        fold.number,
        distribution,
        columns,
        seconds,
        prediction.problems,
        fit.notes,
        fit.parameters,
    )


def _quick_way(
    fit: Fit, data: xr.Dataset, fold: Fold, targets: xr.Dataset, cells: Flags
) -> Prediction | None:
    """The fit's quick prediction, if the fold hides whole sites of the data that were fitted."""
    if fold.cells is not None or fold.origin is not None:
        return None
    hidden = np.zeros(data.sizes["site"], bool)
    hidden[fold.sites] = hidden[fold.buffer] = True
    is_fitted = len(fit.observations.points.sites) == len(hidden)
    return fit.predict_without(hidden, targets, cells) if is_fitted else None


def failed_fold(
    name: str, data: xr.Dataset, fold: Fold, error: BaseException, seconds: float = 0.0
) -> FoldResult:
    """The result of a fold that gave no prediction at all."""
    missing = np.full(fold.held_out(data).sum(), np.nan)
    columns = dict.fromkeys(COLUMNS, missing)
    return FoldResult(name, fold.number, MeanOnly(missing), columns, seconds, (explain(error),))


def summary_columns(distribution: Distribution, observed: Floats, seed: int) -> dict[str, Floats]:
    """The `COLUMNS` of some predictions.

    The probability integral transform (PIT) is the cdf at the observed value. Where the cdf jumps,
    as it does for counts, the PIT is drawn uniformly within the jump.
    """
    uniform = np.random.default_rng(seed).random(len(observed))
    arrays = (
        distribution.mean,
        distribution.variance,
        *(distribution.quantile(probability) for probability in INTERVAL),
        distribution.crps(observed),
        -distribution.log_density(observed),
        uniform * distribution.cdf(observed) + (1 - uniform) * distribution.below(observed),
    )
    return dict(zip(COLUMNS, arrays, strict=True))
