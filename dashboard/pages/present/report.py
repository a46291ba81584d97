"""Report: the analyst's own words, and the choice of parts, beside the report as it will read."""

import asyncio
from io import BytesIO
from typing import Any

import panel as pn
import panel_material_ui as pmui
from panel.viewable import Viewable

from dashboard.pages.checks import CheckList
from dashboard.pages.present.presenting import ABANDONED, PresentPage
from dashboard.report.document import report_html
from dashboard.report.slides import OPTIONAL_TOPICS, TOPICS
from dashboard.widgets import text
from dashboard.widgets.layout import column, row, sidebar
from dashboard.widgets.stage import DocumentPreview
from engine.analysis.findings import Findings
from engine.errors import explain

_ABOUT = "One HTML file, which opens without Krigeboard or a network, and prints on A4."


class ReportPage(PresentPage):
    """An editor for the report and the slides alike, beside a preview of the report."""

    title = "Report"
    label_in_switch = "Edit"
    absorbs = ("Edit and report",)

    def build(self) -> Viewable:
        self.set_up()
        story, wide = (
            self.store.story,
            {"sizing_mode": "stretch_width", "margin": (8, 0, 0, 0), "size": "small"},
        )
        self._headline = pmui.TextAreaInput(
            label="Headline", value=story.headline, max_length=300, rows=3, **wide
        )
        self._headline.param.watch(self._headline_entered, "value")
        self._own_headline = ""
        title = pmui.TextInput(label="Title above it", value=story.title, max_length=200, **wide)
        notes = pmui.TextAreaInput(
            label="Notes for the first page", value=story.notes, max_length=20_000, rows=2, **wide
        )
        self._boxes = {
            topic: pmui.Checkbox(
                label=words,
                value=topic not in story.hidden_slides,
                size="small",
                margin=(0, 8),
                height=24,
            )
            for topic, words in TOPICS.items()
        }
        self.follow(self._offer_parts, *OPTIONAL_TOPICS)
        self._offer_parts()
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
        self._preview = DocumentPreview(
            label="Preview of the report", sizing_mode="stretch_both", margin=0
        )
        # Hidden, not disabled: a button can miss a change that arrives while it is first drawn.
        ready = pn.Column(download)

        def enable() -> None:
            ready.visible = self.state.study is not None and not self.store.task.activity

        for update, *sources in (
            (enable, self.state.param.study, self.store.task.param.activity),
            (self._show_findings, self.state.param.study),
            (self._show_preview, self.state.param.study),
            (self._show_if_abandoned, self.task.param.activity),
        ):
            update()
            self.follow(update, *sources)
        progress = [self.progress(task) for task in (self.store.task, self.task)]
        how = "where it is likely to be" if self.is_survey else "how often it was"
        limit = f"With a limit, the report also says {how} exceeded."
        editor = sidebar(
            pn.Column(ready, height=46),  # so that the fields stay put when it appears
            text.pane(text.paragraph(_ABOUT, "hint")),
            self._headline,
            title,
            notes,
            row(self.limit_input(110), *self.official_limits(), share=None),
            text.pane(text.paragraph(limit, "hint")),
            text.pane(text.heading("Parts to show")),
            pn.Column(*self._boxes.values()),
            width=400,
        )
        remarks = pn.Column(
            self.warnings(),
            self._checks.view,
            *progress,
            sizing_mode="stretch_width",
            styles={"flex": "none", "max-height": "35%", "overflow-y": "auto"},
        )
        return row(editor, column(remarks, self._preview))

    def _show_preview(self) -> None:
        if (study := self.state.study) is None:
            return

        def show(markup: str) -> None:
            self._preview.param.update(markup=markup, is_outdated=False)

        self._preview.is_outdated = True
        self.store.background.run(
            "report preview",
            lambda: report_html(study),
            show,
            lambda error: show(text.paragraph(explain(error))),
            delay=0.3,  # several boxes may be ticked in a row
        )

    def _show_if_abandoned(self) -> None:
        if self.is_abandoned:
            self._preview.param.update(markup=text.paragraph(ABANDONED), is_outdated=False)

    def _show_findings(self) -> None:
        if (study := self.state.study) is None:
            return
        self._own_headline = Findings(study).own_headline
        if not self.store.story.headline:
            self._headline.value = self._own_headline
        self._checks.show(self.state.answer)

    def _offer_parts(self) -> None:
        for topic in OPTIONAL_TOPICS:
            self._boxes[topic].visible = getattr(self.store, topic) is not None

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
