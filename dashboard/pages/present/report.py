"""Report: the analyst's own words, the choice of slides, and the file."""

import asyncio
from io import BytesIO
from typing import Any

import panel as pn
import panel_material_ui as pmui
from panel.viewable import Viewable

from dashboard.pages.checks import CheckList
from dashboard.pages.present.presenting import Presenting
from dashboard.report.document import report_html
from dashboard.report.slides import TOPICS
from dashboard.widgets.layout import card, column, row
from engine.analysis.findings import Findings

_ABOUT = (
    "One HTML file: the answer, whether it can be trusted, and a technical appendix. It opens "
    "without Krigeboard and without a network, and prints on A4."
)


class Report(Presenting):
    """Settings for the slides and the report alike."""

    title = "Edit and report"

    def build(self) -> Viewable:
        self.set_up()
        story, wide = self.store.story, {"sizing_mode": "stretch_width", "margin": (8, 0)}
        self._headline = pmui.TextAreaInput(
            label="Headline", value=story.headline, max_length=300, rows=2, **wide
        )
        self._headline.param.watch(self._headline_entered, "value")
        self._own_headline = ""
        title = pmui.TextInput(label="Title above it", value=story.title, max_length=200, **wide)
        notes = pmui.TextAreaInput(
            label="Notes for the first page", value=story.notes, max_length=20_000, rows=4, **wide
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
        self._checks = CheckList(self.store)
        # Hidden, not disabled: a button can miss a change that arrives while it is first drawn.
        ready = pn.Column(download)

        def enable() -> None:
            ready.visible = self.state.study is not None and not self.store.task.doing

        for update, *sources in (
            (enable, self.state.param.study, self.store.task.param.doing),
            (self._show_findings, self.state.param.study),
        ):
            update()
            self.follow(update, *sources)
        progress = [self.progress(task) for task in (self.store.task, self.task)]
        limit = "With a limit, the report also says how often it was exceeded."
        limits = row(self.limit_entry(), *self.official_limits(), share=None)
        return row(
            column(
                card(
                    "Report",
                    self.warnings(),
                    self._checks.view,
                    *progress,
                    ready,
                    hint=_ABOUT,
                    share=None,
                ),
                card("Your words", self._headline, title, notes, share=None),
                card("Limit", limits, hint=limit, share=None),
                share=3,
                scroll=True,
            ),
            column(card("Parts to show", *self._boxes.values(), share=None), scroll=True),
        )

    def _show_findings(self) -> None:
        if (study := self.state.study) is None:
            return
        self._own_headline = Findings(study).own_headline
        if not self.store.story.headline:
            self._headline.value = self._own_headline
        self._checks.show(self.state.answer)

    def _headline_entered(self, event: Any) -> None:
        """The headline follows the results, unless the analyst has written another."""
        headline = event.new.strip()
        self._set(headline="" if headline == self._own_headline else headline[:300])

    def _set(self, **changes: Any) -> None:
        self.store.story = self.store.story.replace(**changes)

    async def _write(self) -> BytesIO:
        complete = self.completer()
        markup = await asyncio.to_thread(lambda: report_html(complete(None)[0]))
        return BytesIO(markup.encode())
