"""Scores: pure functions of held-out predictions, pooled over all folds."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from engine.data.accuracy import point_scores, varies
from engine.models.distributions import LogNormal
from engine.numerics.arrays import Floats


class ScoreInfo(NamedTuple):
    """How a score is shown: its `label` in tables, and its explanation in `words`.

    `kind` is "unit" for a score in the data's unit, "share" for a proportion, and else "plain".
    """

    label: str
    kind: str
    words: str


SCORE_INFO = {
    "rmse": ScoreInfo(
        "RMSE", "unit", "Root mean squared error: the typical miss, large ones counting most."
    ),
    "mae": ScoreInfo("MAE", "unit", "Mean absolute error: the average miss."),
    "bias": ScoreInfo("Bias", "unit", "The mean of predicted − observed. Positive means too high."),
    "correlation": ScoreInfo(
        "Correlation", "plain", "How well predictions rise and fall with the values."
    ),
    "r2": ScoreInfo("R²", "plain", "The share of the variance that the predictions account for."),
    "crps": ScoreInfo(
        "CRPS", "unit", "The average miss of the whole predicted distribution. Lower is better."
    ),
    "coverage95": ScoreInfo("95% coverage", "share", "How often the 95% interval held the value."),
    "nmse": ScoreInfo(
        "Normalised MSE", "plain", "Squared errors over the stated variances. Ideally 1."
    ),
    "log_score": ScoreInfo(
        "Log score", "plain", "How surprising the values were. Lower is better."
    ),
    "interval_score": ScoreInfo(
        "Interval score", "unit", "The 95% interval's width, plus 40 times any miss."
    ),
    "width95": ScoreInfo("95% width", "unit", "The mean width of the 95% interval."),
    "fac2": ScoreInfo("FAC2", "share", "How often the prediction was within a factor of two."),
    "nmb": ScoreInfo("NMB", "share", "Normalised mean bias: the bias over the mean value."),
    "nme": ScoreInfo("NME", "share", "Normalised mean error: the MAE over the mean value."),
    "agreement": ScoreInfo("Agreement", "plain", "Willmott's index of agreement. 1 is perfect."),
}
SCORES = tuple(SCORE_INFO)
# The scores that are a mean of losses, or the root of one, and so can rank models.
RANKING = ("rmse", "mae", "crps", "interval_score", "log_score")


def score(predictions: pd.DataFrame) -> dict[str, float]:
    """Score a table of predictions against the observed values.

    Parameters
    ----------
    predictions : pandas.DataFrame
        Rows of `Validation.predictions`, or any table with the columns `observed`, `mean`,
        `variance`, `lower95`, `upper95`, `crps` and `log_score`. A row without a finite `mean`
        counts as failed.

    Returns
    -------
    dict of str to float
        The number `n` of predictions scored, the number that `failed`, and the scores below. A
        score that is undefined is NaN.

    Notes
    -----
    With the observed value y, the predictive mean m and variance v, the ends l and u of the 95%
    interval, the error e = m − y, and ȳ for the mean of y:

        rmse            √mean(e²)
        mae             mean(|e|)
        bias            mean(e)
        correlation     Pearson's correlation of m and y
        r2              1 − Σ e² / Σ (y − ȳ)², which can be negative
        crps            the mean continuous ranked probability score
        coverage95      the share of values with l ≤ y ≤ u
        nmse            mean(e² / v)
        log_score       the mean of −log of the predictive density at y
        interval_score  mean(u − l + 40 max(l − y, 0) + 40 max(y − u, 0))
        width95         mean(u − l)
        fac2            the share of values with y / 2 ≤ m ≤ 2 y
        nmb             mean(e) / ȳ
        nme             mean(|e|) / ȳ
        agreement       1 − Σ e² / Σ (|m − ȳ| + |y − ȳ|)², Willmott's index

    `fac2`, `nmb` and `nme` are meant for values that cannot be negative. They are NaN unless ȳ is
    positive and the 1% quantile of y lies above −ȳ.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(site=slice(20), time=slice(10))
    >>> folds = engine.make_folds(data, "site-folds", folds=3)
    >>> table = engine.cross_validate(data, "nearest", folds).predictions
    >>> scores = engine.score(table[table["observed"] > 50])
    >>> scores["n"], round(scores["bias"], 1)
    (103, -2.3)
    """
    is_predicted = np.isfinite(predictions["mean"].to_numpy())
    counts = {"n": int(is_predicted.sum()), "failed": int((~is_predicted).sum())}
    if not is_predicted.any():
        return {**counts, **dict.fromkeys(SCORES, np.nan)}
    observed, mean, variance, lower, upper, crps, log_score = (
        predictions[column].to_numpy(float)[is_predicted]
        for column in ("observed", "mean", "variance", "lower95", "upper95", "crps", "log_score")
    )
    error, observed_mean = mean - observed, observed.mean()
    mse, interval = np.mean(error**2), interval_scores(observed, lower, upper, 0.95)
    positive_mean = (
        observed_mean
        if observed_mean > 0 and np.quantile(observed, 0.01) > -observed_mean
        else np.nan
    )
    potential_error = np.mean(
        (np.abs(mean - observed_mean) + np.abs(observed - observed_mean)) ** 2
    )
    within_factor_2 = np.mean((observed / 2 <= mean) & (mean <= 2 * observed))
    results = {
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
        "fac2": within_factor_2 if np.isfinite(positive_mean) else np.nan,
        "nmb": np.mean(error) / positive_mean,
        "nme": np.mean(np.abs(error)) / positive_mean,
        "agreement": 1 - mse / (potential_error or np.nan),
    }
    return {**counts, **{name: float(results[name]) for name in SCORES}}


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
    """Each value's loss under one of the `RANKING` scores. For the RMSE it is the squared error."""
    observed, mean, lower, upper = (
        predictions[["observed", "mean", "lower95", "upper95"]].to_numpy().T
    )
    if name in ("rmse", "mae"):
        return np.asarray(np.abs(mean - observed) ** (2 if name == "rmse" else 1))
    if name == "interval_score":
        return _interval_losses(observed, lower, upper, 0.95)
    return np.asarray(predictions[name].to_numpy())


def exceedance_scores(
    observed: Floats, mean: Floats, probability: Floats, limit: float
) -> dict[str, float]:
    """The contingency table of `mean` above the limit, and the Brier score of `probability`."""
    exceeded, alarm = observed > limit, mean > limit
    return {
        "hits": int(np.sum(exceeded & alarm)),
        "misses": int(np.sum(exceeded & ~alarm)),
        "false_alarms": int(np.sum(~exceeded & alarm)),
        "correct_rejections": int(np.sum(~exceeded & ~alarm)),
        "brier": float(np.mean((probability - exceeded) ** 2)),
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
    table = table.assign(**{n: np.exp(table[n]) for n in ("observed", "lower95", "upper95")})
    log_score = predictions["log_score"] + predictions["observed"]
    return table.assign(crps=log_normal.crps(table["observed"].to_numpy()), log_score=log_score)


def _interval_losses(observed: Floats, lower: Floats, upper: Floats, level: float) -> Floats:
    """The interval score u − l + 2 / (1 − level) × the distance of the value outside [l, u]."""
    outside = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    return np.asarray(upper - lower + 2 / (1 - level) * outside)
