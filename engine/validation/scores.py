"""Scores: pure functions of held-out predictions, pooled over all folds."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from engine.data.accuracy import point_scores, varies
from engine.models.distributions import LogNormal
from engine.numerics.arrays import Floats


class Meaning(NamedTuple):
    """A score's name in tables; its `kind`: "unit", "share" or "plain"; and its meaning."""

    label: str
    kind: str
    words: str


MEANINGS = {
    "rmse": Meaning(
        "RMSE", "unit", "Root mean squared error: the typical miss, large ones counting most."
    ),
    "mae": Meaning("MAE", "unit", "Mean absolute error: the average miss."),
    "bias": Meaning(
        "Bias", "unit", "The mean of predicted less observed. Positive means too high."
    ),
    "correlation": Meaning(
        "Correlation", "plain", "How well predictions rise and fall with the values."
    ),
    "r2": Meaning("R²", "plain", "The share of the variance that the predictions account for."),
    "crps": Meaning(
        "CRPS", "unit", "The average miss of the whole predicted distribution. Lower is better."
    ),
    "coverage95": Meaning("95% coverage", "share", "How often the 95% interval held the value."),
    "nmse": Meaning(
        "Normalised MSE", "plain", "Squared errors over the stated variances. Ideally 1."
    ),
    "log_score": Meaning("Log score", "plain", "How surprising the values were. Lower is better."),
    "interval_score": Meaning(
        "Interval score", "unit", "The 95% interval's width, plus 40 times any miss."
    ),
    "width95": Meaning("95% width", "unit", "The mean width of the 95% interval."),
    "fac2": Meaning("FAC2", "share", "How often the prediction was within a factor of two."),
    "nmb": Meaning("NMB", "share", "Normalised mean bias: the bias over the mean value."),
    "nme": Meaning("NME", "share", "Normalised mean error: the MAE over the mean value."),
    "agreement": Meaning("Agreement", "plain", "Willmott's index of agreement. 1 is perfect."),
}
SCORES = tuple(MEANINGS)
# The scores that are a mean of losses, or the root of one, and so can rank models.
RANKING = ("rmse", "mae", "crps", "interval_score", "log_score")


def score(predictions: pd.DataFrame) -> dict[str, float]:
    """The scores of `n` predictions, beside the number that `failed`. Undefined ones are NaN.

    R² is 1 - Σ (predicted - observed)² / Σ (observed - its mean)², and can be negative. FAC2, NMB
    and NME are for values that cannot be negative.
    """
    made = np.isfinite(predictions["mean"].to_numpy())
    counts = {"n": int(made.sum()), "failed": int((~made).sum())}
    if not made.any():
        return {**counts, **dict.fromkeys(SCORES, np.nan)}
    observed, mean, variance, lower, upper, crps, log_score = (
        predictions[column].to_numpy(float)[made]
        for column in ("observed", "mean", "variance", "lower95", "upper95", "crps", "log_score")
    )
    error, level = mean - observed, observed.mean()
    squares, interval = np.mean(error**2), interval_scores(observed, lower, upper, 0.95)
    amount = level if level > 0 and np.quantile(observed, 0.01) > -level else np.nan
    potential = np.mean((np.abs(mean - level) + np.abs(observed - level)) ** 2)
    found = {
        **point_scores(observed, mean),
        "correlation": np.corrcoef(observed, mean)[0, 1]
        if varies(observed) and varies(mean)
        else np.nan,
        "crps": np.mean(crps),
        "coverage95": interval["coverage"],
        "nmse": np.mean(error**2 / np.maximum(variance, 1e-100)),
        "log_score": np.sum(log_score / len(error)),
        "interval_score": interval["interval_score"],
        "width95": interval["width"],
        "fac2": np.mean((observed / 2 <= mean) & (mean <= 2 * observed)) + 0 * amount,
        "nmb": np.mean(error) / amount,
        "nme": np.mean(np.abs(error)) / amount,
        "agreement": 1 - squares / (potential or np.nan),
    }
    return {**counts, **{name: float(found[name]) for name in SCORES}}


def interval_scores(
    observed: Floats, lower: Floats, upper: Floats, level: float
) -> dict[str, float]:
    """The ``coverage``, mean ``width`` and ``interval_score`` of central intervals."""
    covered = np.where(np.isnan(lower), np.nan, (lower <= observed) & (observed <= upper))
    return {
        "coverage": float(covered.mean()),
        "width": float(np.mean(upper - lower)),
        "interval_score": float(_interval_losses(observed, lower, upper, level).mean()),
    }


def losses(predictions: pd.DataFrame, name: str) -> Floats:
    """Each value's share in one of the :data:`RANKING` scores; for the RMSE, its squared error."""
    observed, mean, lower, upper = (
        predictions[["observed", "mean", "lower95", "upper95"]].to_numpy().T
    )
    if name in ("rmse", "mae"):
        return np.asarray(np.abs(mean - observed) ** (1 + (name == "rmse")))
    if name == "interval_score":
        return _interval_losses(observed, lower, upper, 0.95)
    return np.asarray(predictions[name].to_numpy())


def exceedance_scores(
    observed: Floats, mean: Floats, chance: Floats, limit: float
) -> dict[str, float]:
    """An alarm is a prediction above the limit. The Brier score is that of the `chance` of it."""
    happened, alarm = observed > limit, mean > limit
    return {
        "hits": int(np.sum(happened & alarm)),
        "misses": int(np.sum(happened & ~alarm)),
        "false_alarms": int(np.sum(~happened & alarm)),
        "correct_rejections": int(np.sum(~happened & ~alarm)),
        "brier": float(np.mean((chance - happened) ** 2)),
    }


def scores_by(predictions: pd.DataFrame, groups: pd.Series) -> pd.DataFrame:
    """``n``, ``rmse``, ``mae``, ``bias``, ``crps`` and ``coverage95`` in each group of rows."""
    error, observed = predictions["mean"] - predictions["observed"], predictions["observed"]
    inside = (predictions["lower95"] <= observed) & (observed <= predictions["upper95"])
    columns = {"rmse": error**2, "mae": error.abs(), "bias": error, "crps": predictions["crps"]}
    columns["coverage95"] = inside.astype(float).where(predictions["lower95"].notna())
    grouped = pd.DataFrame(columns, dtype=float).groupby(groups, observed=True)
    table = grouped.mean()
    return table.assign(rmse=table["rmse"] ** 0.5, n=grouped["bias"].count())


def exponentiated(predictions: pd.DataFrame) -> pd.DataFrame:
    """Gaussian predictions of logarithms, as log-normal predictions of the values themselves."""
    log_normal = LogNormal(predictions["mean"].to_numpy(), predictions["variance"].to_numpy())
    table = predictions.assign(mean=log_normal.mean, variance=log_normal.variance)
    table = table.assign(**np.exp(table[["observed", "lower95", "upper95"]]))
    log_score = predictions["log_score"] + predictions["observed"]
    return table.assign(crps=log_normal.crps(table["observed"].to_numpy()), log_score=log_score)


def _interval_losses(observed: Floats, lower: Floats, upper: Floats, level: float) -> Floats:
    outside = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    return np.asarray(upper - lower + 2 / (1 - level) * outside)
