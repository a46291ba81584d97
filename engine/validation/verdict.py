"""A comparison of models in plain words, written from their held-out predictions."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import Any

import pandas as pd
import xarray as xr

from engine.data.accuracy import worst_share
from engine.data.dataset import covariate_names, step_of
from engine.data.site_names import site_names
from engine.data.units import amount, format_number
from engine.errors import InputError, counted, joined, listing
from engine.models.contract import Model
from engine.validation.comparison import CLOSE, MIN_UNITS, Comparison
from engine.validation.groupings import grouping_names, groups_of
from engine.validation.results import Validation
from engine.validation.scores import MEANINGS, RANKING, scores_by

FLATTERS = (
    "Random folds flatter: each hidden value keeps its neighbours in space and time, so errors at "
    "new places, in long gaps or in the future will be larger."
)
# The coverage within which 95% intervals count as right, and the RMSE of a weak group over all's.
TRUSTED_COVERAGE, _WEAK, _MIN_IN_GROUP = (0.92, 0.975), 1.25, 10


@dataclass(frozen=True)
class Verdict:
    """`certainty` says how sure the `headline` is. The rest is about the recommended model."""

    headline: str
    certainty: str = ""
    intervals: str = ""
    weaknesses: str = ""
    caveats: str = ""

    def __str__(self) -> str:
        return " ".join(filter(None, astuple(self)))

    @classmethod
    def of(cls, validation: Validation, score: str | None = None) -> "Verdict":
        """Partial results get none. Without a `score`, the validation's usual one ranks."""
        is_asked, score = score is not None, validation.usual_score if score is None else score
        try:
            comparison = validation.compare(score)
        except InputError as error:
            if score not in RANKING:
                raise
            return cls(
                str(error), caveats=" ".join(_caveats(validation) if validation.complete else ())
            )
        name, unit = comparison.recommended, validation.setup.data["value"].attrs["units"]
        absent = [other for other in validation.compared if other not in comparison.table.index]
        lacks = f"{joined(absent)} took no part, having no finite {_label(score)}."
        outliers = _outliers(validation, score, is_asked)
        return cls(
            *_ranking(comparison, unit if MEANINGS[score].kind == "unit" else ""),
            _intervals(name, validation.compared[name]),
            " ".join(_weaknesses(validation, name, unit)),
            " ".join([*outliers, *_caveats(validation), *[lacks] * bool(absent)]),
        )


def _label(score: str) -> str:
    label = MEANINGS[score].label
    return label if label.isupper() else label.lower()


def _ranking(comparison: Comparison, unit: str) -> tuple[str, str]:
    table, leader, label = comparison.table, comparison.leader, _label(comparison.score)
    lowest = amount(table["score"].iloc[0], unit)
    if len(table) == 1:
        return (
            f"The {label} of {leader} is {lowest}.",
            "There is no other model to compare it with.",
        )
    if not comparison.resampled:
        return (
            f"{leader} has the lowest {label}, {lowest}.",
            f"With fewer than {MIN_UNITS} sites or periods to resample, the gap may be chance.",
        )
    chosen = comparison.recommended
    rival = table.iloc[1] if chosen == leader else table.loc[chosen]
    share = (
        f" ({rival['difference'] / rival['score']:.1%})"
        if rival["score"] > 0 and comparison.score != "log_score"
        else ""
    )
    gap = (
        f"{amount(rival['difference'], unit, 2)}{share} below that of {rival.name}; the "
        f"{comparison.level:.0%} interval of that gap is {format_number(rival['lower'], 2)} to "
        f"{amount(rival['upper'], unit, 2)}, from resampling {joined(list(comparison.resampled))}"
        + (f" and allowing for {len(table)} models" if len(table) > 2 else "")
    )
    certainty = f"The {label} of {leader} is {lowest}, which is {gap}."
    if comparison.winner:
        return f"{leader} predicts best.", certainty
    tied = table.index[table["tied"]].tolist()
    if chosen == leader:
        return (
            f"{leader} has the lowest {label} and is recommended, but its lead is not proven: "
            f"{joined(tied)} cannot be told apart.",
            certainty,
        )
    return (
        f"There is no clear winner: {joined(tied)} cannot be told apart. {chosen} is within "
        f"{CLOSE:.0%} of {leader} and is the simpler, so it is recommended.",
        certainty,
    )


def _intervals(name: str, table: pd.DataFrame) -> str:
    """Judged by the PIT, since whole-number ends make an interval for counts hold more than 95%."""
    if table["pit"].isna().any():
        return f"{name} states no uncertainty."
    held = table["observed"].between(table["lower95"], table["upper95"]).mean()
    fair = table["pit"].between(0.025, 0.975).mean()
    if fair < TRUSTED_COVERAGE[0]:
        outcome = "so they are too narrow"
    else:
        outcome = (
            "so they can be trusted"
            if fair <= TRUSTED_COVERAGE[1]
            else "so they are wider than needed"
        )
    return f"The 95% intervals of {name} held {held:.1%} of the values, {outcome}."


def _weaknesses(validation: Validation, name: str, unit: str) -> list[str]:
    table, setup = validation.compared[name], validation.setup
    rmse, sentences = validation.scores.loc[name, "rmse"], []
    phrases: dict[str, Callable[[Any], str]] = {
        "site": lambda site: f"at site {site_names(setup.data)[site]}",
        "season": "in {}".format,
        "horizon": lambda steps: f"{step_of(setup.data).times(steps)} ahead",
    }
    places = []
    for grouping in (key for key in phrases if key in grouping_names(setup)):
        groups = scores_by(table, groups_of(setup, grouping)[table.index])
        errors = groups.loc[groups["n"] >= _MIN_IN_GROUP, "rmse"]
        if len(errors) > 1 and errors.max() > _WEAK * (
            errors.min() if grouping == "horizon" else rmse
        ):
            places.append(f"{phrases[grouping](errors.idxmax())} ({amount(errors.max(), unit)})")
    if places:
        sentences.append(
            f"Against an RMSE of {amount(rmse, unit)} overall, it does worst {joined(places)}."
        )
    highest = table[table["observed"] > table["observed"].quantile(0.95)]
    shortfall = (
        (highest["observed"] - highest["mean"]).mean() if len(highest) >= _MIN_IN_GROUP else 0
    )
    if shortfall > rmse / 2:
        sentences.append(
            f"It falls short of the highest 5% of values by {amount(shortfall, unit)} on average."
        )
    return sentences


def _outliers(validation: Validation, score: str, is_asked: bool) -> list[str]:
    if validation.usual_score == "rmse" or (is_asked and score != "rmse"):
        return []
    table = validation.compared[validation.compare("rmse").leader]
    share = worst_share(*table[["observed", "mean"]].to_numpy(float).T)
    remedy = "Rank by MAE or CRPS as well." if is_asked else "The models are ranked by the MAE."
    return [
        f"The worst 1% of the misses make {share:.0%} of the squared error, so the RMSE says "
        f"little about the rest. {remedy}"
    ]


def measured_covariates(model: Model, data: xr.Dataset) -> list[str]:
    """A model's covariates that were recorded at each site and time, and came from no grid."""
    return [
        name
        for name in model.named_covariates(data)
        if data[name].ndim == 2 and data[name].attrs.get("source") != "grid"
    ]


def _caveats(validation: Validation) -> list[str]:
    scheme, data, total = (
        validation.setup.scheme.name,
        validation.setup.data,
        len(validation.setup.values),
    )
    failed = validation.scores["failed"]
    sentences = [
        f"{name} could not predict {counted(int(n), 'value')} of {total:,}."
        for name, n in failed.items()
        if n and name not in validation.set_aside
    ]
    sentences += [f"{name} is set aside. {why}" for name, why in validation.set_aside.items()]
    shared = int(validation.scores["n"].max())
    if 0 < shared < total and len(validation.compared) > 1:
        sentences.append(f"All scores use the {shared:,} values that every model predicted.")
    sentences += [f"{name} was not run. {reason}" for name, reason in validation.excluded.items()]
    if scheme == "loo" or not (validation.refit or scheme == "forecast"):
        sentences.append(
            "Parameters were estimated once, from all values including the held-out ones, and not "
            "refitted, so these errors may be slightly too small."
        )
    elif not validation.refit:
        sentences.append("Parameters were estimated once, from the values up to the first origin.")
    changing = [name for name in covariate_names(data) if "time" in data[name].dims]
    if scheme == "forecast" and changing:
        sentences.append(
            f"A model that uses {listing(changing, 3)} at a lag shorter than the horizon is given "
            "values that a real forecast would not have."
        )
    if validation.setup.scheme.question == "place":
        sentences += [
            f"{name} uses {listing(measured, 3)}, measured at the same sites. A place with no "
            "monitor would lack that, so its score is too good for such a place."
            for name, model in validation.models.items()
            if (measured := measured_covariates(model, data))
        ]
    return sentences + [FLATTERS] * (scheme == "random")
