"""Report: the analyst's own words, the choice of slides, and the file."""

import asyncio
from io import BytesIO
from typing import Any

import panel_material_ui as pmui
from panel.viewable import Viewable

from dashboard.pages.page import Page
from dashboard.pages.validate.results import STALE
from dashboard.report.completion import completed
from dashboard.report.document import report_html
from dashboard.report.slides import TOPICS, Deck
from dashboard.widgets import text
from dashboard.widgets.layout import card, column, row

_ABOUT = (
    "One HTML file with the slides and a technical appendix. It opens without Krigeboard and "
    "without a network, and prints on A4."
)


class Report(Page):
    """Settings for the slides and the report alike."""

    title = "Edit and report"

    def build(self) -> Viewable:
        story, wide = self.store.story, {"sizing_mode": "stretch_width", "margin": (8, 0)}
        title = pmui.TextInput(
            label="Title",
            value=story.title,
            max_length=200,
            placeholder=Deck(self.store.study()).title,
            **wide,
        )
        notes = pmui.TextAreaInput(
            label="Notes for the first slide", value=story.notes, max_length=20_000, rows=6, **wide
        )
        self._boxes = {
            topic: pmui.Checkbox(
                label=words,
                value=topic not in story.hidden_slides,
                size="small",
                margin=(0, 8),
                height=29,
            )
            for topic, words in TOPICS.items()
        }
        title.param.watch(lambda event: self._set(title=event.new[:200]), "value")
        notes.param.watch(lambda event: self._set(notes=event.new[:20_000]), "value")
        for box in self._boxes.values():
            box.param.watch(
                lambda _: self._set(
                    hidden_slides=[t for t, b in self._boxes.items() if not b.value]
                ),
                "value",
            )
        download = pmui.FileDownload(
            callback=self._write, filename="report.html", label="Download the report", margin=(4, 0)
        )
        stale = self.live_text(
            lambda: text.paragraph(STALE * self.store.run_is_stale, "warning"),
            "run",
            "candidates",
            "ticked",
            "plan",
        )
        limit = "With a limit, the slides also say how well values above it were foreseen."
        return row(
            column(
                card("Your words", title, notes, share=None),
                card("Limit", self.limit_entry(), hint=limit, share=None),
                share=2,
            ),
            column(
                card("Report", stale, download, hint=_ABOUT, share=None),
                card("Slides to show", *self._boxes.values(), share=None),
                scroll=True,
            ),
        )

    def _set(self, **changes: Any) -> None:
        self.store.story = self.store.story.replace(**changes)

    async def _write(self) -> BytesIO:
        study = self.store.study()
        markup = await asyncio.to_thread(lambda: report_html(completed(study), self.colour))
        return BytesIO(markup.encode())
