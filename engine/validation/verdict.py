"""A comparison of models in plain words, written from their held-out predictions."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from engine.data.units import format_number
from engine.errors import counted
from engine.validation.scores import score


def verdict(predictions: Mapping[str, pd.DataFrame], refit: bool, unit: str = "") -> str:
    """Rank by RMSE on the values that all models predicted. The tables have the same rows."""
    made = {name: np.isfinite(table["mean"].to_numpy()) for name, table in predictions.items()}
    sentences = [
        f"{name} could not predict {counted(np.sum(~rows), 'value')} of {len(rows):,}."
        for name, rows in made.items()
        if not rows.all()
    ]
    working = [name for name, rows in made.items() if rows.any()]
    shared = np.all([made[name] for name in working], axis=0)
    if not working or not shared.any():
        return " ".join([*sentences, "There are no predictions in common to compare."])
    if not shared.all() and len(working) > 1:
        sentences.append(f"The comparison uses the {shared.sum():,} values that all predicted.")
    scores = {name: score(predictions[name][shared]) for name in working}
    sentences = [*_ranking(scores, f" {unit}".rstrip()), *sentences]
    if not refit:
        sentences.append(
            "Parameters were estimated once, from all values including the held-out ones, so these "
            "errors may be slightly too small."
        )
    return " ".join(sentences)


def _ranking(scores: dict[str, dict[str, float]], unit: str) -> list[str]:
    first, *others = sorted(scores, key=lambda name: scores[name]["rmse"])
    rmse, coverage = scores[first]["rmse"], scores[first]["coverage95"]
    if others:
        sentences = [
            f"{first} has the lowest RMSE, {format_number(rmse)}{unit}; next is {others[0]} with "
            f"{format_number(scores[others[0]]['rmse'])}{unit}.",
            "The ranking is not a significance test, and a small gap may be chance.",
        ]
    else:
        sentences = [f"{first} has an RMSE of {format_number(rmse)}{unit}."]
    if np.isnan(coverage):
        return [*sentences, f"{first} states no uncertainty."]
    return [*sentences, f"The 95% intervals of {first} held {coverage:.1%} of the values."]
