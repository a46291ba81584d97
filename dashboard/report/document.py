"""The report: one HTML file that asks for nothing else."""

from collections.abc import Callable
from datetime import date
from typing import Any

import holoviews as hv
from bokeh.embed import json_item
from bokeh.resources import Resources
from jinja2 import Environment

from dashboard.report.appendix import appendix
from dashboard.report.slides import TOPICS, Deck
from dashboard.widgets.text import script, stylesheet
from engine.resources import resource
from engine.study.study import Study

# A fixed size, which fits the width of an A4 page, prints as it looks.
_WIDTH, _HEIGHT = 660, 330


def report_html(study: Study, colour: Callable[[str], str] | None = None) -> str:
    """The slides, followed by the technical appendix. `colour` gives each model's."""
    deck = Deck(study, colour)
    slides = {topic: deck.slide(topic) for topic in deck.topics}
    environment = Environment(autoescape=True)
    environment.policies["json.dumps_kwargs"] = {}  # Bokeh depends on the order of the keys
    template = environment.from_string(resource("assets/report.html").read_text(encoding="utf-8"))
    return template.render(
        title=deck.title,
        day=date.today().isoformat(),
        is_partial=study.validation is not None and not study.validation.complete,
        slides=slides,
        topics=TOPICS,
        figures={topic: _figure(slide.draw()) for topic, slide in slides.items()},
        sections=list(appendix(study, deck.comparison)),
        styles=stylesheet(),
        scripts=[*Resources(mode="inline", components=["bokeh"]).js_raw, script("table_csv")],
    )


def _figure(drawing: hv.Overlay) -> Any:
    figure = hv.render(drawing, backend="bokeh")
    figure.update(sizing_mode="fixed", width=_WIDTH, height=_HEIGHT, output_backend="canvas")
    figure.toolbar.active_scroll = None  # the wheel scrolls the page, until the tool is chosen
    return json_item(figure)
