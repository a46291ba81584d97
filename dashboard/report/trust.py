"""The words that say whether the answer can be trusted. Each list begins with its headline."""

import numpy as np
import pandas as pd

from engine import Comparison, Validation, check_data, summarise
from engine.analysis.descriptions import describe
from engine.analysis.findings import Findings
from engine.analysis.places import place_names
from engine.analysis.reliability import gain_over_mean, has_little_skill
from engine.analysis.words import period_in_words, steps_in_words
from engine.data.dataset import step_of
from engine.data.units import amount
from engine.errors import counted, joined
from engine.validation.groupings import grouping_names, groups_of
from engine.validation.scores import scores_by
from engine.validation.verdict import TRUSTED_COVERAGE, measured_covariates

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
MEASURES = {
    "rmse": "a measure of error in which large misses count most",
    "mae": "the average miss",
    "crps": "a measure that rewards close predictions and honest uncertainty",
    "interval_score": "a measure that rewards ranges that are narrow and hold",
    "log_score": "a measure of how surprised a method was by the true values",
}
_MIN_VALUES = 10


def tested(findings: Findings, validation: Validation) -> list[str]:
    """How the validation went about it."""
    scheme, count = validation.setup.scheme, int(validation.scores["n"].max())
    first = {
        "loo": "Each value in turn was hidden.",
        "holdout": "A separate set of values was kept back.",
    }.get(
        scheme.name
    ) or f"In each of {counted(validation.n_folds, 'round')}, {_HIDDEN[scheme.name]}."
    words = [
        "It was tested on values that it had not seen",
        f"{first} {counted(len(validation.models), 'method')} predicted the hidden values from the "
        f"rest, and we compared {count:,} predictions with what was really measured.",
    ]
    if scheme.name == "random":
        words.append("This is an easy test: at new places or in the future, errors will be larger.")
    elif (
        scheme.question != "place" and findings.surface is not None and findings.question == "place"
    ):
        words.append(
            "The test did not hide whole sites, so between the sites errors will be larger."
        )
    if not validation.refit and scheme.name not in ("forecast", "random"):
        words.append(
            "The methods were tuned on all values, which makes their errors a little small."
        )
    return words


def ranked(findings: Findings, validation: Validation, comparison: Comparison) -> list[str]:
    """What the method is, what it gains over the baseline, and how sure its lead is."""
    name, unit, surface = findings.subject, findings.unit, findings.surface
    method = None if surface is None else surface.attrs.get("method")
    about = f"Each estimate is {method or describe(validation.models[name], findings.study.data)}."
    miss, (gain, usual) = validation.scores.loc[name, "mae"], gain_over_mean(validation, name)
    if has_little_skill(validation, name):
        headline = "It does hardly better than guessing the overall average"
        headline = (
            "No method beat the overall average"
            if not validation.models[name].complexity
            else headline
        )
        return [headline, about, _certainty(name, comparison)]
    return [
        f"Its errors are {gain:.0%} smaller than those of guessing the overall average",
        f"It misses by {amount(miss, unit, 2)} on average, and that guess by "
        f"{amount(usual, unit, 2)}. {_certainty(name, comparison)}",
        about,
    ]


def _certainty(name: str, comparison: Comparison) -> str:
    if len(comparison.table) == 1:
        return "It was the only method compared."
    if name != comparison.recommended:
        return "It is the best of the methods that could be used."
    if not comparison.resampled:
        return "It came first, but the sites or periods are too few to rule out chance."
    if comparison.winner:
        return "It beat every other method tested, by more than chance would explain."
    if name == comparison.leader:
        return "It came first, though its lead over the next method could be chance."
    return "Another method did very slightly better, perhaps by chance. This one is simpler."


def errors(findings: Findings, validation: Validation) -> list[str]:
    """The size of the errors, and any bias."""
    name, unit = findings.subject, findings.unit
    table, row = validation.compared[name], validation.scores.loc[name]
    miss = (table["mean"] - table["observed"]).abs()
    words = (
        f"Half of the predictions were within {amount(miss.median(), unit, 2)} of the true value, "
        f"and nine in ten within {amount(miss.quantile(0.9), unit, 2)}."
    )
    if validation.setup.scheme.question == "place":
        sites = validation.long_term_averages().loc[name]
        long_term = amount((sites["mean"] - sites["observed"]).abs().mean(), unit, 2)
        words += (
            f" A hidden site's average over all its values was typically missed by {long_term}."
        )
    if abs(row["bias"]) > 0.1 * row["mae"]:
        way = "high" if row["bias"] > 0 else "low"
        words += f" It tends to be too {way}, by {amount(abs(row['bias']), unit, 2)}."
    return [f"On average, a prediction is off by {amount(row['mae'], unit, 2)}", words]


def exceedances(findings: Findings, validation: Validation, limit: float) -> list[str]:
    """How many values above the limit were missed, and whether the expected counts came true."""
    name, quantity = findings.subject, amount(limit, findings.unit, 6)
    hits, misses, alarms = validation.exceedance(limit).loc[name].iloc[:3].astype(int)
    if not hits + misses:
        return [
            f"No hidden value was above {quantity}",
            f"It raised {counted(alarms, 'false alarm')}.",
        ]
    words = (
        f"Of {counted(hits + misses, 'value')} above {quantity} it foresaw {hits:,} and missed "
        f"{misses:,}. It raised {counted(alarms, 'false alarm')}."
    )
    sites = validation.times_above(limit).loc[name]
    if findings.counts_exceedances and sites["expected"].notna().all():
        miss = steps_in_words(
            findings.study.data, (sites["expected"] - sites["observed"]).abs().mean()
        )
        words += (
            " The counts in this report add up the chance of each value being above the limit. "
            f"That way it expected {sites['expected'].sum():,.0f} in all, and a single site's "
            f"count was typically off by {miss}."
        )
    return [f"It missed {misses / (hits + misses):.0%} of the single values above the limit", words]


def intervals(findings: Findings, table: pd.DataFrame) -> list[str]:
    """Whether the 95% intervals held."""
    if table["pit"].isna().any():
        surface = findings.surface
        if surface is not None and surface["standard_error"].notnull().any():
            return [
                "Its ranges come from the errors in the test",
                "The method gives no range of its own. We set ranges that would have held 95 in "
                "100 of the hidden values, but could not test them a second time.",
            ]
        return ["It does not say how sure it is", "The method gives one number and no range."]
    held = table["observed"].between(table["lower95"], table["upper95"]).mean()
    fair, width = table["pit"].between(0.025, 0.975).mean(), table["upper95"] - table["lower95"]
    headline = "Its ranges can be trusted"
    if not TRUSTED_COVERAGE[0] <= fair <= TRUSTED_COVERAGE[1]:
        is_narrow = fair < TRUSTED_COVERAGE[0]
        headline = "Its ranges are too narrow" if is_narrow else "Its ranges are on the safe side"
    return [
        headline,
        "Each prediction has a range that should hold the true value 95 times in 100. In the test "
        f"it did so {100 * held:.0f} times in 100. A typical range is "
        f"{amount(width.median(), findings.unit, 2)} wide.",
    ]


def weaknesses(findings: Findings, validation: Validation) -> list[str]:
    """The sites, seasons, horizons and peaks that are predicted worst."""
    name, unit, setup = findings.subject, findings.unit, validation.setup
    table, names = validation.compared[name], place_names(setup.data)
    phrases = {
        "site": lambda site: f"at {names[site]}" if names[site] != site else f"at site {site}",
        "season": lambda season: f"in {season}",
        "horizon": lambda steps: f"{step_of(setup.data).times(steps)} ahead",
    }
    worst, words = [], []
    for grouping in (key for key in phrases if key in grouping_names(setup)):
        groups = scores_by(table, groups_of(setup, grouping)[table.index])
        miss = groups.loc[groups["n"] >= min(_MIN_VALUES, groups["n"].median()), "mae"].dropna()
        if len(miss) > 1:
            worst.append(f"{phrases[grouping](miss.idxmax())} ({amount(miss.max(), unit, 2)})")
    if worst:
        words.append(f"The average miss was largest {joined(worst)}.")
    peaks = table[table["observed"] > table["observed"].quantile(0.95)]
    if len(peaks) >= _MIN_VALUES and (short := (peaks["observed"] - peaks["mean"]).mean()) > 0:
        words.append(
            f"It smooths peaks: the highest 5% of values were underestimated by "
            f"{amount(short, unit, 2)}."
        )
    paragraphs = [" ".join(words)] if words else []
    if findings.surface is not None and findings.question == "place":
        paragraphs.append(
            "The map shows what a site like those in the network would measure. Local conditions "
            "that no site captures are not on it."
        )
    if setup.scheme.question == "place" and (
        used := measured_covariates(validation.models[name], setup.data)
    ):
        paragraphs.append(
            f"The test used {joined(used)}, measured at the same sites. A place with no monitor "
            "would lack that, so errors there will be larger."
        )
    return ["Where to be careful", *paragraphs]


def measured(findings: Findings) -> list[str]:
    """What the data are, and the data check's caveats."""
    data, surface = findings.study.data, findings.surface
    summary, period = summarise(data), period_in_words(data, data["time"].values)
    return [
        "The data behind it",
        f"{findings.variable} was measured at {counted(summary['n_sites'], 'site')} {period}: "
        f"{summary['n_obs']:,} values, which average {amount(summary['mean'], findings.unit)}."
        + (
            " The analyst left out or merged some data; see the appendix."
            if findings.study.exclusions
            else ""
        ),
        *(check.caveat for check in check_data(data) if check.caveat),
        *(() if surface is None else map(str, np.atleast_1d(surface.attrs.get("caveats", ())))),
    ]
