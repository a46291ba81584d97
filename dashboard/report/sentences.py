"""The slides' text. A list that begins with a headline says so."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from engine import Comparison, Validation
from engine.arrays import Floats
from engine.data.dataset import step_of
from engine.data.units import format_number
from engine.errors import counted
from engine.validation.groupings import grouping_names, groups_of
from engine.validation.scores import scores_by
from engine.validation.verdict import amount

_HIDDEN = {
    "site": "all values of one site were hidden, as if it had no monitor",
    "site-folds": "all values of a group of sites were hidden, as if they had no monitor",
    "blocks": "all sites of a region were hidden, as if it had no monitor",
    "gaps": "stretches of each site's record were hidden, as if the instrument had failed",
    "times": "all values of some times were hidden",
    "forecast": "everything after a certain time was hidden, as if it were still to come",
    "random": "some values were hidden at random",
    "own": "a group of values chosen by the analyst was hidden",
}
_MEASURES = {
    "rmse": "a measure of error in which large misses count most",
    "mae": "the average miss",
    "crps": "a measure that rewards close predictions and honest uncertainty",
    "interval_score": "a measure that rewards ranges that are narrow and hold",
    "log_score": "a measure of how surprised a model was by the true values",
}
_TRUSTED, _FEWEST = (0.92, 0.975), 10


def measured(summary: dict[str, Any], means: Floats) -> list[str]:
    """What the data are."""
    unit, start, end = (
        summary["units"],
        *(str(summary[k]).replace("T", " ") for k in ("start", "end")),
    )
    return [
        f"{summary['variable']} was measured at {counted(summary['n_sites'], 'site')} from {start} "
        f"to {end}: {summary['n_obs']:,} values in all.",
        f"The average is {amount(summary['mean'], unit)}, and from site to site it runs from "
        f"{format_number(np.nanmin(means), 3)} to {amount(np.nanmax(means), unit)}.",
    ]


def tested(validation: Validation) -> list[str]:
    """How the validation went about it."""
    name, count = validation.setup.scheme.name, int(validation.scores["n"].max())
    first = {
        "loo": "Each value in turn was hidden.",
        "holdout": "A separate set of values was kept from the models.",
    }.get(name) or f"In each of {counted(validation.n_folds, 'round')}, {_HIDDEN[name]}."
    paragraphs = [
        first,
        f"{counted(len(validation.models), 'model')} predicted the hidden values from the rest. "
        f"We then compared {count:,} predictions of each with what was really measured.",
    ]
    if name == "random":
        paragraphs.append(
            "This is an easy test: at new places or in the future, errors will be larger."
        )
    elif not validation.refit and name != "forecast":
        paragraphs.append(
            "The models' settings came from all values, which flatters them a little."
        )
    return paragraphs


def ranked(comparison: Comparison, validation: Validation, unit: str) -> list[str]:
    """A headline, and how sure it is."""
    table, chosen = comparison.table, comparison.recommended
    about = f"{chosen}: {validation.models[chosen].description}"
    measure = f"The bars show {_MEASURES[comparison.score]}."
    if len(table) == 1:
        return [f"{chosen} was the only model compared", measure, about]
    if not comparison.resampled:
        few = "There are too few sites or periods to say whether its lead is more than chance."
        return [f"{chosen} came first, perhaps by chance", few, measure, about]
    rival = table.iloc[1] if chosen == comparison.leader else table.loc[chosen]
    has_share = comparison.score != "log_score" and rival["score"] > 0
    gap = (
        f"{rival['difference'] / rival['score']:.1%}"
        if has_share
        else format_number(rival["difference"], 2)
    )
    lead = f"The error of {comparison.leader} is {gap} below that of {rival.name}"
    if comparison.winner:
        sure = f"{lead}, the next best. With {comparison.level:.0%} confidence, that is not chance."
        return [f"{chosen} predicts best", sure, measure, about]
    tied = int(table["tied"].sum())
    return [
        "There is no clear winner",
        f"{lead}, but so small a gap can be chance.",
        f"Of the {tied} models that cannot be told apart, {chosen} is the "
        f"{'simpler' if tied == 2 else 'simplest'}, so we recommend it.",
        about,
    ]


def errors(validation: Validation, name: str, limit: float | None) -> list[str]:
    """A headline with the average miss, and what else describes the errors."""
    table, unit = validation.compared[name], validation.setup.data["value"].attrs["units"]
    miss, row = (table["mean"] - table["observed"]).abs(), validation.scores.loc[name]
    usual = (table["observed"] - table["observed"].mean()).abs().mean()
    paragraphs = [
        f"On average, a prediction is off by {amount(row['mae'], unit, 2)}",
        f"Half of the predictions of {name} are within {amount(miss.median(), unit, 2)} of the "
        "true "
        f"value, and nine in ten within {amount(miss.quantile(0.9), unit, 2)}.",
        f"Always guessing the overall average would be off by {amount(usual, unit, 2)}.",
    ]
    if abs(row["bias"]) > 0.1 * row["mae"]:
        way = "high" if row["bias"] > 0 else "low"
        paragraphs.append(f"It tends to be too {way}, by {amount(abs(row['bias']), unit, 2)}.")
    if limit is not None:
        hits, misses, alarms = validation.exceedance(limit).loc[name].iloc[:3].astype(int)
        paragraphs.append(
            f"Of {counted(hits + misses, 'value')} above {amount(limit, unit, 6)} it foresaw "
            f"{hits:,}, and it raised {counted(alarms, 'false alarm')}."
        )
    return paragraphs


def intervals(name: str, table: pd.DataFrame, unit: str) -> list[str]:
    """A headline on whether the 95% intervals hold, and the figures."""
    if table["pit"].isna().any():
        return [
            "It does not say how sure it is",
            f"{name} gives one number and no range around it. Where a decision depends on the risk "
            "of being wrong, use a model that gives ranges.",
        ]
    held = table["observed"].between(table["lower95"], table["upper95"]).mean()
    fair, width = (
        table["pit"].between(0.025, 0.975).mean(),
        (table["upper95"] - table["lower95"]).mean(),
    )
    if fair < _TRUSTED[0]:
        headline = "Its ranges are too narrow"
    else:
        headline = (
            "Its ranges can be trusted"
            if fair <= _TRUSTED[1]
            else "Its ranges are on the safe side"
        )
    return [
        headline,
        f"With each prediction, {name} gives a range that should hold the true value 95 times in "
        "100.",
        f"In the test it did so {100 * held:.0f} times in 100. The range is "
        f"{amount(width, unit, 2)} "
        "wide on average.",
    ]


def weaknesses(validation: Validation, name: str, unit: str) -> list[str]:
    """A headline, and the sites, seasons, horizons and peaks that are predicted worst."""
    table, setup = validation.compared[name], validation.setup
    phrases = {
        "site": lambda site: f"at site {site}",
        "season": lambda season: f"in {season}",
        "horizon": lambda steps: f"{step_of(setup.data).times(steps)} ahead",
    }
    paragraphs = []
    for grouping in (key for key in phrases if key in grouping_names(setup)):
        groups = scores_by(table, groups_of(setup, grouping)[table.index])
        miss = groups.loc[groups["n"] >= min(_FEWEST, groups["n"].median()), "mae"].dropna()
        if len(miss) > 1:
            paragraphs.append(
                f"The average miss is {amount(miss.max(), unit, 2)} "
                f"{phrases[grouping](miss.idxmax())}, "
                f"against {amount(miss.min(), unit, 2)} {phrases[grouping](miss.idxmin())}."
            )
    peaks = table[table["observed"] > table["observed"].quantile(0.95)]
    if len(peaks) >= _FEWEST and (short := (peaks["observed"] - peaks["mean"]).mean()) > 0:
        paragraphs.append(
            "It smooths peaks: the highest 5% of values are underestimated by "
            f"{amount(short, unit, 2)}."
        )
    return ["Where to be careful", *paragraphs]


def mapped(surface: xr.Dataset, validation: Validation | None, unit: str) -> list[str]:
    """What a map of predictions shows."""
    mean, error = (
        surface["mean"].to_series().dropna(),
        surface["standard_error"].to_series().dropna(),
    )
    paragraphs = [
        f"The map is by {surface.attrs['model']}, for {surface.attrs['period']}. It runs from "
        f"{format_number(mean.min(), 3)} to {amount(mean.max(), unit)}."
    ]
    name = surface.attrs["model"]
    if validation and validation.setup.scheme.question == "place" and name in validation.compared:
        sites = validation.long_term_averages().loc[name]
        miss = amount((sites["mean"] - sites["observed"]).abs().mean(), unit, 2)
        paragraphs.append(
            f"In the test, a hidden site's overall average was typically missed by {miss}."
        )
    elif len(error):
        paragraphs.append(
            f"By the model's own account, the true average at a typical place is within about "
            f"{amount(2 * error.median(), unit, 2)} of the map."
        )
    if share := float(surface["extrapolated"].mean()):
        paragraphs.append(
            f"{share:.0%} of the area lies beyond what the sites cover, and is less certain."
        )
    return paragraphs
