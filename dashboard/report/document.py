"""The report: one self-contained HTML file."""

from datetime import date
from pathlib import Path
from typing import Any

import holoviews as hv
from bokeh.embed import json_item
from bokeh.resources import Resources
from jinja2 import Environment

from dashboard.plots.maps.aggregates import AggregateMap
from dashboard.report.appendix import appendix
from dashboard.report.finding import map_caption
from dashboard.report.slides import ANSWER_TOPICS, OPTIONAL_TOPICS, Deck
from dashboard.widgets.text import script, stylesheet
from engine.analysis.completion import complete_study
from engine.io.writing.atomic import atomic_write
from engine.resources import resource
from engine.study.study import Study

# Fixed sizes in pixels, which fit an A4 page, print as they look.
_MAP_SIZE, _CHART_SIZE = (670, 450), (325, 190)
_CHARTED = ("winner", "errors")
_MAX_AREAS = 60


def write_report(study: Study, path: str | Path) -> list[str]:
    """Write a study's report, with a map by its recommended model.

    Returns messages for the analyst: remarks on the map, and what the report lacks.
    """
    completed, answer = complete_study(study)
    with atomic_write(Path(path)) as temporary:
        temporary.write_text(report_html(completed), encoding="utf-8")
    return [*(check.message for check in (answer.remarks if answer else ())), *omissions(completed)]


def omissions(study: Study) -> list[str]:
    """For the analyst: what a completed study's report lacks, and why."""
    findings, validation, messages = Deck(study).findings, study.validation, []
    if validation is None:
        messages.append(
            "No model has been validated, so the report cannot say how far to trust it."
        )
    elif findings.comparison is None:
        messages.append(
            "The validation is incomplete, so the report cannot say how far to trust it."
        )
    if study.why_no_surface:
        omission = (
            "shows only the sites, and no map"
            if findings.surface is None
            else "has no counts for this limit"
        )
        messages.append(f"The report {omission}. {study.why_no_surface}")
    for name, kept in (("areas", findings.areas), ("change", findings.change)):
        if kept is None and (result := getattr(study, name)) is not None:
            messages.append(
                f"The report keeps to one model, so it leaves out the {name} by "
                f"{result.attrs['model']}. Predict again with {findings.subject}."
            )
    if study.design is not None and findings.design is None:
        messages.append(
            "The report keeps to one model, so it leaves out the network design by "
            f"{study.design.asked_model}. Choose places again with {findings.subject}."
        )
    return messages


def report_html(study: Study) -> str:
    """The answer on the first page, "Can we trust it?" on the second, and then the appendix."""
    deck = Deck(study, _MAX_AREAS)
    slides = {topic: deck.slide(topic) for topic in deck.topics}
    layers = deck.layers if "map" in slides else {}
    charts = {topic: slides[topic] for topic in _CHARTED if topic in slides}
    aggregated = {topic: slides[topic] for topic in OPTIONAL_TOPICS if topic in slides}
    drawings = {topic: slide.draw() for topic, slide in aggregated.items()}
    change = deck.findings.change if "change" in slides else None
    if change is not None and change["standard_error"].count():
        drawings["change-error"] = AggregateMap(change, study.data).draw("standard_error")
    environment = Environment(autoescape=True)
    environment.policies["json.dumps_kwargs"] = {}  # Bokeh depends on the order of the keys
    template = environment.from_string(resource("assets/report.html").read_text(encoding="utf-8"))
    return template.render(
        title=study.story.title.strip(),
        headline=deck.findings.headline,
        day=date.today().isoformat(),
        is_tested=deck.findings.comparison is not None,
        finding=slides.get("map"),
        places=slides.get("places"),
        layers=[(key, label, map_caption(deck.findings, key)) for key, label in layers.items()],
        trust=[slide for topic, slide in slides.items() if topic not in ANSWER_TOPICS],
        charts=charts,
        aggregated=aggregated,
        figures={
            **{key: _figure(deck.layer(key), *_MAP_SIZE) for key in layers},
            **{key: _figure(drawing, *_MAP_SIZE) for key, drawing in drawings.items()},
            **{topic: _figure(slide.draw(), *_CHART_SIZE) for topic, slide in charts.items()},
        },
        sections=list(appendix(deck.findings)),
        styles=stylesheet(),
        scripts=[*Resources(mode="inline", components=["bokeh"]).js_raw, script("table_csv")],
    )


def _figure(drawing: hv.Overlay, width: int, height: int) -> Any:
    figure = hv.render(drawing, backend="bokeh")
    figure.update(sizing_mode="fixed", width=width, height=height, output_backend="canvas")
    figure.toolbar.active_scroll = None  # the wheel scrolls the page, until the tool is chosen
    figure.toolbar_inner = True
    return json_item(figure)
