"""The words of the report's first page: key figures, the map's caption and the highest places."""

from typing import NamedTuple

import pandas as pd

from dashboard.plots.frame import with_unit
from dashboard.wording import count_warning
from engine.analysis.findings import Findings
from engine.analysis.words import spaced, steps_in_words
from engine.data.dataset import is_survey, step_of
from engine.data.units import amount, format_alike, format_number
from engine.errors import counted

_MAX_PLACES = 5
_TOWNS_NOTE = "Single streets can differ from these estimates."


class KeyFigure(NamedTuple):
    """A large number, and what it is."""

    value: str
    label: str


class PlaceTable(NamedTuple):
    """The highest places of one kind."""

    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def key_figures(findings: Findings) -> list[KeyFigure]:
    """The average; the times above the limit, or else the range; and the typical error."""
    unit, data, surface = findings.unit, findings.study.data, findings.surface
    is_map = surface is not None and findings.question == "place"
    where = "over the map" if is_map else "at the sites"
    figures = [KeyFigure(amount(findings.average, unit), f"the average {where}")]
    if surface is not None and findings.counts_exceedances:
        label = (
            f"above {amount(findings.study.story.limit or 0, unit, 6)} at an average "
            f"{'place' if is_map else 'site'}, out of {surface.attrs['period_steps']:,}"
        )
        figures.append(KeyFigure(steps_in_words(data, findings.overall("times_above")), label))
    elif (share := findings.share_above_limit) is not None:
        label = f"of the area is expected to be above {findings.limit_words}"
        figures.append(KeyFigure(_percent(share), label))
    elif not findings.is_flat:
        means = findings.sites["mean"] if surface is None else surface["mean"].to_series()
        span = f"{format_number(means.min(), 3)} to {amount(means.max(), unit)}"
        figures.append(KeyFigure(span, "from the lowest place to the highest"))
    validation = findings.study.validation
    if validation is not None and findings.comparison is not None:
        situation = {
            "place": "at a place with no monitor",
            "gap": "in a gap",
            "future": "in a forecast",
        }.get(validation.setup.question, "in the test")
        one_step = steps_in_words(data, 1).replace("1 ", "one ")
        case = (
            "at a place that was not sampled" if is_survey(data) else f"for {one_step} {situation}"
        )
        mae = amount(validation.scores["mae"][findings.subject], unit, 2)
        figures.append(KeyFigure(f"± {mae}", f"the typical error {case}"))
    return figures


def _percent(share: float) -> str:
    return "less than 1%" if share < 0.01 else f"{share:.0%}"


def filled_sentences(findings: Findings) -> list[str]:
    """For a filled record: how much of it is estimated."""
    if findings.surface is None or "filled" not in findings.surface:
        return []
    count, steps = int(findings.surface["filled"].sum()), findings.surface.attrs["period_steps"]
    share = count / (steps * findings.surface.sizes["site"])
    return [f"Estimates fill {counted(count, 'gap')}, which is {share:.1%} of the record."]


def doubt_about_counts(findings: Findings) -> str:
    """A warning if the map's counts above the limit contradict the sites'."""
    if findings.surface is None or findings.question != "place" or not findings.counts_exceedances:
        return ""
    steps, noun = findings.surface.attrs["period_steps"], steps_in_words(findings.study.data)
    return count_warning(findings.overall("times_above"), findings.sites, steps, noun)


def limit_sentences(findings: Findings) -> list[str]:
    """What the official rule allows, and how the estimates compare with it."""
    standard, surface = findings.standard, findings.surface
    if standard is None or surface is None or findings.question == "forecast":
        return []
    if is_survey(findings.study.data):
        return [f"The {standard.name} applies to the {standard.averaging}."]
    if standard.is_yearly:
        rule = f"The {standard.name} is for a whole year's average."
        share: float | None = findings.share(surface["mean"] > standard.limit)
    else:
        allowed = steps_in_words(findings.study.data, standard.allowed)
        rule = f"The {standard.name} may be exceeded for {allowed} in a year."
        share = findings.share_beyond_allowance
    if share is None:
        return []
    steps = surface.attrs["period_steps"]
    is_short = steps < 0.95 * step_of(findings.study.data).per_year
    start = f"Over these {steps_in_words(findings.study.data, steps)}, the" if is_short else "The"
    if not share:
        return [f"{rule} {start} estimate stays within that everywhere on the map."]
    quantity = _percent(share)
    where = (
        f"in {quantity} of the area"
        if findings.question == "place"
        else f"at {quantity} of the sites"
    )
    return [f"{rule} {start} estimate goes beyond that {where}."]


def map_caption(findings: Findings, variable: str = "mean") -> str:
    """How to read one layer of the map."""
    surface, data = findings.surface, findings.study.data
    if surface is None:
        measured = (
            "The value measured at each site"
            if is_survey(data)
            else "The average that each site measured"
        )
        return f"{spaced(measured, findings.period)}."
    values = surface[variable].to_series()
    span = f"{format_number(values.min(), 3)} to {amount(values.max(), findings.unit)}"
    kind = {"place": "estimated", "gaps": "gap-filled", "forecast": "forecast"}[findings.question]
    noun = "value" if is_survey(data) else "average"
    caption = {
        "mean": spaced(f"The {kind} {noun}", findings.period)
        + ("." if findings.is_flat else f", which runs from {span}."),
        "standard_error": f"How far the true {noun} may well be from the estimate.",
        "exceedance": f"The chance that a sample would be above {findings.limit_words}.",
        "times_above": f"The expected number of {steps_in_words(data)} above "
        f"{findings.limit_words} {findings.period}.",
    }[variable]
    if findings.question != "place":
        return f"{caption} Each dot is a site."
    caption += " Dots are the measuring sites."
    if surface["extrapolated"].any():
        caption += " Hatched parts are beyond what the sites cover, and less certain."
    return caption


def place_tables(findings: Findings) -> list[PlaceTable]:
    """The highest towns, as estimated, and the highest sites."""
    is_measured = findings.question == "place"
    kind = {"place": "measured", "gaps": "gaps filled", "forecast": "forecast"}[findings.question]
    tables = [
        _table(findings, "Highest of the larger towns (estimated)", "Town", findings.towns, False),
        _table(findings, f"Highest sites ({kind})", "Site", findings.sites, is_measured),
    ]
    return [table for table in tables if table.rows]


def _table(
    findings: Findings, title: str, noun: str, places: pd.DataFrame, is_measured: bool
) -> PlaceTable:
    header = [
        noun,
        with_unit("Value" if is_survey(findings.study.data) else "Average", findings.unit),
    ]
    if findings.counts_exceedances:
        steps = steps_in_words(findings.study.data).capitalize()
        header.append(f"{steps} above {findings.study.story.limit:g}")
    top = places[:_MAX_PLACES]
    typical = top["mean"].abs().median() if len(top) else 1.0
    rows = []
    for _, place in top.iterrows():
        cells = [place["name"], format_alike(place["mean"], typical, 3)]
        if findings.counts_exceedances:
            times = f"{place['times_above']:,.0f}"
            cells.append(f"{times} of {place['n']:,}" if is_measured else times)
        rows.append(cells)
    return PlaceTable(title, header, rows, _TOWNS_NOTE if noun == "Town" else "")
