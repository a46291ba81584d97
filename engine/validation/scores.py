"""Scores: pure functions of held-out predictions, pooled over all folds."""

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.models.distributions import LogNormal

SCORES = ("rmse", "mae", "bias", "correlation", "r2", "crps", "coverage95")
# For each score: its name in tables, whether it is in the data's units, and what it means.
MEANINGS = {
    "rmse": ("RMSE", True, "Root mean squared error: the typical miss, large ones counting most."),
    "mae": ("MAE", True, "Mean absolute error: the average miss."),
    "bias": ("Bias", True, "The mean of predicted less observed. Positive means too high."),
    "correlation": ("Correlation", False, "How well predictions rise and fall with the values."),
    "r2": ("R²", False, "The share of the variance that the predictions account for."),
    "crps": (
        "CRPS",
        True,
        "The average miss of the whole predicted distribution. Lower is better.",
    ),
    "coverage95": ("95% coverage", False, "How often the 95% interval held the value."),
}


def score(predictions: pd.DataFrame) -> dict[str, float]:
    """The scores of `n` predictions, beside the number that `failed`. Undefined ones are NaN.

    R² is 1 - Σ (predicted - observed)² / Σ (observed - its mean)², and can be negative.
    """
    made = np.isfinite(predictions["mean"].to_numpy())
    counts = {"n": int(made.sum()), "failed": int((~made).sum())}
    if not made.any():
        return {**counts, **dict.fromkeys(SCORES, np.nan)}
    observed, mean, lower, upper, crps = (
        predictions[column].to_numpy()[made]
        for column in ("observed", "mean", "lower95", "upper95", "crps")
    )
    error = mean - observed
    covered = np.where(np.isnan(lower), np.nan, (lower <= observed) & (observed <= upper))
    varies = _varies(observed)
    return {
        **counts,
        "rmse": float(np.sqrt(np.mean(error**2))),
        "mae": float(np.mean(np.abs(error))),
        "bias": float(np.mean(error)),
        "correlation": np.corrcoef(observed, mean)[0, 1] if varies and _varies(mean) else np.nan,
        "r2": float(1 - np.mean(error**2) / np.var(observed)) if varies else np.nan,
        "crps": float(np.mean(crps)),
        "coverage95": float(np.mean(covered)),
    }


def scores_by_site(predictions: pd.DataFrame) -> pd.DataFrame:
    """``n``, ``failed``, ``rmse`` and ``bias`` at each site, for one model's predictions."""
    error = predictions["mean"] - predictions["observed"]
    table = pd.DataFrame({"error": error, "square": error**2}).groupby(predictions["site"])
    n, means = table["error"].count(), table.mean()
    return pd.DataFrame(
        {"n": n, "failed": table.size() - n, "rmse": means["square"] ** 0.5, "bias": means["error"]}
    )


def _varies(values: Floats) -> bool:
    return bool(np.ptp(values) > 1e-12 * np.abs(values).max())


def exponentiated(predictions: pd.DataFrame) -> pd.DataFrame:
    """Gaussian predictions of logarithms, as log-normal predictions of the values themselves."""
    log_normal = LogNormal(predictions["mean"].to_numpy(), predictions["variance"].to_numpy())
    table = predictions.assign(mean=log_normal.mean, variance=log_normal.variance)
    table = table.assign(**np.exp(table[["observed", "lower95", "upper95"]]))
    return table.assign(crps=log_normal.crps(table["observed"].to_numpy()))
