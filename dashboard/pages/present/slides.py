"""Slides: the story for a projector, with no settings in sight."""

import panel as pn
from panel.viewable import Viewable

from dashboard.pages.present.presenting import Presenting
from dashboard.report.slides import TOPICS, Deck, Slide
from dashboard.widgets import text
from dashboard.widgets.layout import PLOT_STYLES, column, plot, row
from dashboard.widgets.stage import Stage


class Slides(Presenting):
    """One slide at a time."""

    title = "Slides"

    def build(self) -> Viewable:
        self.set_up()
        self._slide = row()
        self._deck: Deck | None = None
        self._stage = Stage(content=self._slide, sizing_mode="stretch_both", margin=0)
        self._stage.param.watch(lambda _: self._show(), "index")
        self.follow(self._tell, self.state.param.study)
        self._tell()
        progress = (self.progress(task) for task in (self.store.task, self.task))
        return column(self.warnings(), *progress, self._stage)

    def _tell(self) -> None:
        if self.state.study is not None:
            self._deck = Deck(self.state.study)
            count = max(len(self._deck.topics), 1)
            self._stage.param.update(count=count, index=min(self._stage.index, count - 1))
            self._show()

    def _show(self) -> None:
        if self._deck is None:
            return
        if not (topics := self._deck.topics):
            self._slide.objects = [text.pane(text.paragraph("All slides are hidden.", "empty"))]
            return
        topic = topics[min(self._stage.index, len(topics) - 1)]
        slide, title = self._deck.slide(topic), self._deck.study.story.title.strip()
        kicker = title if topic == "map" and title else TOPICS[topic]
        picture = plot(slide.draw())
        picture.styles = {**PLOT_STYLES, "--bokeh-font-size": "clamp(13px, 1.05vw, 20px)"}
        words = text.pane(text.paragraph(kicker, "topic") + _markup(slide), css_classes=["slide"])
        self._slide.objects = [
            column(pn.VSpacer(), words, pn.VSpacer(), share=2, scroll=True),
            column(picture, text.pane(text.paragraph(slide.caption, "legend")), share=3),
        ]


def _markup(slide: Slide) -> str:
    tables = (
        text.paragraph(table.title, "caption")
        + text.table(table.rows, header=table.header, numbers=[1, 2])
        for table in slide.tables
    )
    figures = text.key_figures(slide.figures) if slide.figures else ""
    figures += text.paragraph(slide.warning, "warning")
    return (
        text.heading(slide.headline) + figures + text.paragraphs(slide.paragraphs) + "".join(tables)
    )
