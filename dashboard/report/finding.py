"""The words of the report's first page: key figures, the map's caption and the highest places."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from engine.analysis.findings import Findings
from engine.analysis.words import steps_in_words
from engine.data.dataset import step_of
from engine.data.units import amount, format_number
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
    elif not findings.is_flat:
        means = findings.sites["mean"] if surface is None else surface["mean"].to_series()
        span = f"{format_number(means.min(), 3)} to {amount(means.max(), unit)}"
        figures.append(KeyFigure(span, "from the lowest place to the highest"))
    validation = findings.study.validation
    if validation is not None and findings.comparison is not None:
        what = {
            "place": "at a place with no monitor",
            "gap": "in a gap",
            "future": "in a forecast",
        }.get(validation.setup.scheme.question, "in the test")
        one = steps_in_words(data, 1).replace("1 ", "one ")
        miss = amount(validation.scores.loc[findings.subject, "mae"], unit, 2)
        figures.append(KeyFigure(f"± {miss}", f"the typical error for {one} {what}"))
    return figures


def filled_sentences(findings: Findings) -> list[str]:
    """For a filled record: how much of it is estimated."""
    if findings.surface is None or "filled" not in findings.surface:
        return []
    count, steps = int(findings.surface["filled"].sum()), findings.surface.attrs["period_steps"]
    share = count / (steps * findings.surface.sizes["site"])
    return [f"Estimates fill {counted(count, 'gap')}, which is {share:.1%} of the record."]


def limit_sentences(findings: Findings) -> list[str]:
    """What the official rule allows, and how the estimates compare with it."""
    standard, surface = findings.standard, findings.surface
    if standard is None or surface is None or findings.question == "forecast":
        return []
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
    quantity = "less than 1%" if share < 0.01 else f"{share:.0%}"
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
        return f"The average that each site measured {findings.period}."
    values = surface[variable].to_series()
    span = f"{format_number(values.min(), 3)} to {amount(values.max(), findings.unit)}"
    kind = {"place": "estimated", "gaps": "gap-filled", "forecast": "forecast"}[findings.question]
    words = {
        "mean": f"The {kind} average {findings.period}"
        + ("." if findings.is_flat else f", which runs from {span}."),
        "standard_error": "How far the true average may well be from the estimate.",
        "times_above": f"The expected number of {steps_in_words(data)} above "
        f"{findings.limit_words} {findings.period}.",
    }[variable]
    if findings.question != "place":
        return f"{words} Each dot is a site."
    words += " Dots are the measuring sites."
    if surface["extrapolated"].any():
        words += " Hatched parts are beyond what the sites cover, and less certain."
    return words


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
    header = [noun, f"Average ({findings.unit})" if findings.unit else "Average"]
    if findings.counts_exceedances:
        steps = steps_in_words(findings.study.data).capitalize()
        header.append(f"{steps} above {findings.study.story.limit:g}")
    top = places[:_MAX_PLACES]
    decimals = (
        int(np.clip(2 - np.floor(np.log10(top["mean"].abs().median() or 1)), 0, 12))
        if len(top)
        else 0
    )
    rows = []
    for _, place in top.iterrows():
        cells = [place["name"], f"{place['mean']:,.{decimals}f}"]
        if findings.counts_exceedances:
            times = f"{place['times_above']:,.0f}"
            cells.append(f"{times} of {place['n']:,}" if is_measured else times)
        rows.append(cells)
    return PlaceTable(title, header, rows, _TOWNS_NOTE if noun == "Town" else "")
