"""The text that says whether the answer can be trusted. Each list begins with its headline."""

import numpy as np
import pandas as pd

from engine import Comparison, Validation, check_data, summarise
from engine.analysis.descriptions import describe_model
from engine.analysis.findings import Findings
from engine.analysis.places import place_names
from engine.analysis.reliability import gain_over_mean, has_little_skill
from engine.analysis.words import period_in_words, spaced, steps_in_words
from engine.data.dataset import is_survey, step_of
from engine.data.units import amount
from engine.errors import counted, joined
from engine.folds.secondary import other_variables_of
from engine.validation.groupings import grouping_names, groups_of
from engine.validation.persistence import PersistenceComparison
from engine.validation.scores import scores_by
from engine.validation.verdict import TRUSTED_COVERAGE, measured_covariates

_HELD_OUT_PHRASES = {
    "site": "all values of one site were hidden, as if it had no monitor",
    "site-folds": "all values of a group of sites were hidden, as if they had no monitor",
    "blocks": "all sites of a region were hidden, as if it had no monitor",
    "gaps": "stretches of each site's record were hidden, as if the instrument had failed",
    "times": "all values of some times were hidden",
    "forecast": "everything after a certain time was hidden, as if it were still to come",
    "random": "some values were hidden at random",
    "own": "a group of values chosen by the analyst was hidden",
}
_SURVEY_PHRASES = {
    "site": "one site was hidden, as if it had not been sampled",
    "site-folds": "a group of sites was hidden, as if they had not been sampled",
    "blocks": "all sites of a region were hidden, as if it had not been sampled",
}
SCORE_PHRASES = {
    "rmse": "a measure of error in which large misses count most",
    "mae": "the average miss",
    "crps": "a measure that rewards close predictions and honest uncertainty",
    "interval_score": "a measure that rewards ranges that are narrow and hold",
    "log_score": "a measure of how surprised a method was by the true values",
}
_MIN_VALUES = 10


def validation_text(findings: Findings, validation: Validation) -> list[str]:
    """How the validation was done."""
    scheme, count = validation.setup.scheme, int(validation.scores["n"].max())
    is_single = is_survey(validation.setup.data)
    phrases = _HELD_OUT_PHRASES | _SURVEY_PHRASES if is_single else _HELD_OUT_PHRASES
    first = {
        "loo": "Each value in turn was hidden.",
        "holdout": "A separate set of values was kept back.",
    }.get(
        scheme.name
    ) or f"In each of {counted(validation.n_folds, 'round')}, {phrases[scheme.name]}."
    paragraphs = [
        "It was tested on values that it had not seen",
        f"{first} {counted(len(validation.models), 'method')} predicted the hidden values from the "
        f"rest, and we compared {count:,} predictions with what was really measured.",
    ]
    if scheme.name == "random" and not is_single:
        paragraphs.append(
            "This is an easy test: at new places or in the future, errors will be larger."
        )
    elif (
        validation.setup.question != "place"
        and findings.surface is not None
        and findings.question == "place"
    ):
        paragraphs.append(
            "The test did not hide whole sites, so between the sites errors will be larger."
        )
    if not validation.refit and scheme.name not in ("forecast", "random"):
        paragraphs.append(
            "The methods were tuned on all values, which makes their errors a little small."
        )
    return paragraphs


def ranking_text(findings: Findings, validation: Validation, comparison: Comparison) -> list[str]:
    """What the method is, what it gains over the baselines, and how sure its lead is."""
    headline, *paragraphs = _gain_text(findings, validation, comparison)
    found = PersistenceComparison.of(validation, findings.subject, "mae")
    if found is None:
        return [headline, *paragraphs]
    words = _persistence_text(findings, found)
    if found.is_better:
        return [headline, *paragraphs[:-1], words, paragraphs[-1]]
    return ["It forecasts no better than repeating the last value", words, *paragraphs]


def _persistence_text(findings: Findings, found: PersistenceComparison) -> str:
    """How the forecasts compare with repeating the last value."""
    opening = (
        "Simply repeating each site's last value misses by "
        f"{amount(found.persistence, findings.unit, 2)} on average"
    )
    if found.is_same:
        return f"{opening}, and so does this method."
    chance = "" if found.is_clear else ", though the difference could be chance"
    words = f"{opening}, so this method does {'better' if found.is_better else 'worse'}{chance}."
    if found.is_better and found.loses_until:
        lead = step_of(findings.study.data).times(found.loses_until)
        words += f" Up to {lead} ahead, repeating the last value came closer."
    return words


def _gain_text(findings: Findings, validation: Validation, comparison: Comparison) -> list[str]:
    name, unit, surface = findings.subject, findings.unit, findings.surface
    method = None if surface is None else surface.attrs.get("method")
    method = method or describe_model(validation.models[name], findings.study.data)
    description = f"Each estimate is {method}."
    mae, (gain, baseline_mae) = validation.scores["mae"][name], gain_over_mean(validation, name)
    if has_little_skill(validation, name):
        headline = "It does hardly better than guessing the overall average"
        headline = (
            "No method beat the overall average"
            if not validation.models[name].complexity
            else headline
        )
        return [headline, description, _certainty(name, comparison, findings)]
    return [
        f"Its errors are {gain:.0%} smaller than those of guessing the overall average",
        f"It misses by {amount(mae, unit, 2)} on average, and that guess by "
        f"{amount(baseline_mae, unit, 2)}. {_certainty(name, comparison, findings)}",
        description,
    ]


def _certainty(name: str, comparison: Comparison, findings: Findings) -> str:
    if len(comparison.table) == 1:
        return "It was the only method compared."
    if name != comparison.recommended:
        return "It is the best of the methods that could be used."
    if not comparison.resampled:
        units = "sites" if is_survey(findings.study.data) else "sites or periods"
        return f"It came first, but the {units} are too few to rule out chance."
    if comparison.winner:
        return "It beat every other method tested, by more than chance would explain."
    if name == comparison.leader:
        return "It came first, though its lead over the next method could be chance."
    return "Another method did very slightly better, perhaps by chance. This one is simpler."


def error_text(findings: Findings, validation: Validation) -> list[str]:
    """The size of the errors, and any bias."""
    name, unit = findings.subject, findings.unit
    table, row = validation.compared[name], validation.scores.to_dict("index")[name]
    abs_errors = (table["mean"] - table["observed"]).abs()
    details = (
        f"Half of the predictions were within {amount(abs_errors.median(), unit, 2)} of the true "
        f"value, and nine in ten within {amount(float(abs_errors.quantile(0.9)), unit, 2)}."
    )
    if validation.setup.question == "place" and not is_survey(findings.study.data):
        sites = validation.long_term_averages().loc[name]
        long_term = amount((sites["mean"] - sites["observed"]).abs().mean(), unit, 2)
        details += (
            f" A hidden site's average over all its values was typically missed by {long_term}."
        )
    if abs(row["bias"]) > 0.1 * row["mae"]:
        direction = "high" if row["bias"] > 0 else "low"
        details += f" It tends to be too {direction}, by {amount(abs(row['bias']), unit, 2)}."
    return [f"On average, a prediction is off by {amount(row['mae'], unit, 2)}", details]


def exceedance_text(findings: Findings, validation: Validation, limit: float) -> list[str]:
    """How many values above the limit were missed, and whether the expected counts came true."""
    name, quantity = findings.subject, amount(limit, findings.unit, 6)
    counts = validation.exceedance(limit)
    hits, misses, alarms = (
        int(counts[outcome][name]) for outcome in ("hits", "misses", "false_alarms")
    )
    if not hits + misses:
        return [
            f"No hidden value was above {quantity}",
            f"It raised {counted(alarms, 'false alarm')}.",
        ]
    details = (
        f"Of {counted(hits + misses, 'value')} above {quantity} it foresaw {hits:,} and missed "
        f"{misses:,}. It raised {counted(alarms, 'false alarm')}."
    )
    sites = validation.times_above(limit).loc[name]
    if findings.counts_exceedances and sites["expected"].notna().all():
        count_error = steps_in_words(
            findings.study.data, (sites["expected"] - sites["observed"]).abs().mean()
        )
        details += (
            " The counts in this report add up the chance of each value being above the limit. "
            f"That way it expected {sites['expected'].sum():,.0f} in all, and a single site's "
            f"count was typically off by {count_error}."
        )
    values = "values" if is_survey(findings.study.data) else "single values"
    return [
        f"It missed {misses / (hits + misses):.0%} of the {values} above the limit",
        details,
    ]


def interval_text(findings: Findings, table: pd.DataFrame) -> list[str]:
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
    coverage = table["observed"].between(table["lower95"], table["upper95"]).mean()
    pit_coverage = table["pit"].between(0.025, 0.975).mean()
    width = table["upper95"] - table["lower95"]
    headline = "Its ranges can be trusted"
    if not TRUSTED_COVERAGE[0] <= pit_coverage <= TRUSTED_COVERAGE[1]:
        is_narrow = pit_coverage < TRUSTED_COVERAGE[0]
        headline = "Its ranges are too narrow" if is_narrow else "Its ranges are on the safe side"
    return [
        headline,
        "Each prediction has a range that should hold the true value 95 times in 100. In the test "
        f"it did so {100 * coverage:.0f} times in 100. A typical range is "
        f"{amount(width.median(), findings.unit, 2)} wide.",
    ]


def weakness_text(findings: Findings, validation: Validation) -> list[str]:
    """The sites, seasons, horizons and peaks that are predicted worst."""
    name, unit, setup = findings.subject, findings.unit, validation.setup
    table, names = validation.compared[name], place_names(setup.data)
    phrases = {
        "site": lambda site: f"at {names[site]}" if names[site] != site else f"at site {site}",
        "season": lambda season: f"in {season}",
        "horizon": lambda steps: f"{step_of(setup.data).times(steps)} ahead",
    }
    worst, sentences = [], []
    for grouping in (key for key in phrases if key in grouping_names(setup)):
        groups = scores_by(table, groups_of(setup, grouping)[table.index])
        mae = groups.loc[groups["n"] >= min(_MIN_VALUES, groups["n"].median()), "mae"].dropna()
        if len(mae) > 1:
            worst.append(f"{phrases[grouping](mae.idxmax())} ({amount(mae.max(), unit, 2)})")
    is_single = is_survey(setup.data)
    if worst:
        miss = "miss" if is_single else "average miss"
        sentences.append(f"The {miss} was largest {joined(worst)}.")
    top_share = 0.1 if is_single else 0.05  # a survey has few values
    peaks = table[table["observed"] > table["observed"].quantile(1 - top_share)]
    if len(peaks) >= _MIN_VALUES and (shortfall := (peaks["observed"] - peaks["mean"]).mean()) > 0:
        sentences.append(
            f"It smooths peaks: the highest {top_share:.0%} of values were underestimated by "
            f"{amount(shortfall, unit, 2)}."
        )
    paragraphs = [" ".join(sentences)] if sentences else []
    if findings.surface is not None and findings.question == "place":
        subject = "a sample like those taken" if is_single else "a site like those in the network"
        paragraphs.append(
            f"The map shows what {subject} would measure. Local conditions that no site captures "
            "are not on it."
        )
    used = measured_covariates(validation.models[name], setup.data)
    is_supplied = is_single and findings.surface is not None  # or there could be no map
    if setup.question == "place" and used and not is_supplied:
        place = "that was not sampled" if is_single else "with no monitor"
        paragraphs.append(
            f"The test used {joined(used)}, measured at the same sites. A place {place} would "
            "lack that, so errors there will be larger."
        )
    others = validation.models[name].secondary_variables(setup.data)
    if others and setup.question in ("place", "gap"):
        is_kept = other_variables_of(setup.scheme, setup.data) == "kept"
        paragraphs.append(
            f"The method could also draw on measurements of {joined(others)}. The test "
            + (
                "kept those where it hid a value, so errors will be larger where they are missing."
                if is_kept
                else "hid those too wherever it hid a value."
            )
        )
    return ["Where to be careful", *paragraphs]


def data_text(findings: Findings) -> list[str]:
    """What the data are, and the data check's caveats."""
    data, surface = findings.study.data, findings.surface
    summary, period = summarise(data), period_in_words(data, data["time"].values)
    where = spaced(counted(summary["n_sites"], "site"), period)
    values = ". The values" if is_survey(data) else f": {summary['n_obs']:,} values, which"
    return [
        "The data behind it",
        f"{findings.variable} was measured at {where}{values} average "
        f"{amount(summary['mean'], findings.unit)}."
        + (
            " The analyst left out or merged some data; see the appendix."
            if findings.study.exclusions
            else ""
        ),
        *(
            f"{name} was measured at {counted(own['n_sites'], 'site')}."
            for name, own in summary["secondary"].items()
            if any(name in m.secondary_variables(data) for m in findings.study.models.values())
        ),
        *(check.caveat for check in check_data(data) if check.caveat),
        *(() if surface is None else map(str, np.atleast_1d(surface.attrs.get("caveats", ())))),
    ]
