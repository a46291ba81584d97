"""Slides: the story for a projector, with no settings in sight."""

import panel as pn
from panel.viewable import Viewable

from dashboard.pages.present.presenting import ABANDONED, PresentPage
from dashboard.report.slides import TOPICS, Deck, Slide
from dashboard.widgets import text
from dashboard.widgets.layout import PLOT_STYLES, column, plot, row
from dashboard.widgets.stage import Stage

_ALL_HIDDEN = "All slides are hidden. Switch to Edit, and tick the parts to show."


class SlidesPage(PresentPage):
    """One slide at a time."""

    title = "Slides"

    def build(self) -> Viewable:
        self.set_up()
        self._slide = row()
        self._deck: Deck | None = None
        self._stage = Stage(content=self._slide, sizing_mode="stretch_both", margin=0)
        self.follow(self._show, self._stage.param.index)
        self.follow(self._tell, self.state.param.study)
        self.follow(self._uncover, self.task.param.activity)
        self._tell()
        progress = (self.progress(task) for task in (self.store.task, self.task))
        return column(self.warnings(), *progress, self._stage)

    def _tell(self) -> None:
        if self.state.study is not None:
            self._deck = Deck(self.state.study)
            count = max(len(self._deck.topics), 1)
            self._stage.param.update(count=count, index=min(self._stage.index, count - 1))
            self._show()

    def _uncover(self) -> None:
        if self.is_abandoned:
            self._slide.objects = [text.pane(text.paragraph(ABANDONED, "empty"))]
            self._stage.drawn = self._stage.index

    def _show(self) -> None:
        if self._deck is None:
            return
        try:
            self._slide.objects = self._parts(self._deck)
        finally:
            self._stage.drawn = self._stage.index

    def _parts(self, deck: Deck) -> list[Viewable]:
        if not (topics := deck.topics):
            return [text.pane(text.paragraph(_ALL_HIDDEN, "empty"))]
        topic = topics[min(self._stage.index, len(topics) - 1)]
        slide, title = deck.slide(topic), deck.study.story.title.strip()
        kicker = title if topic == "map" and title else TOPICS[topic]
        picture = plot(slide.draw())
        picture.styles = {**PLOT_STYLES, "--bokeh-font-size": "clamp(13px, 1.05vw, 20px)"}
        words = text.pane(text.paragraph(kicker, "topic") + _markup(slide), css_classes=["slide"])
        return [
            column(pn.VSpacer(), words, pn.VSpacer(), share=2, scroll=True),
            column(picture, text.pane(text.paragraph(slide.caption, "legend")), share=3),
        ]


def _markup(slide: Slide) -> str:
    tables = (
        text.paragraph(table.title, "caption")
        + text.table(table.rows, header=table.header, numbers=range(1, len(table.header)))
        for table in slide.tables
    )
    figures = text.key_figures(slide.figures) if slide.figures else ""
    figures += text.paragraph(slide.warning, "warning")
    return (
        text.heading(slide.headline) + figures + text.paragraphs(slide.paragraphs) + "".join(tables)
    )
