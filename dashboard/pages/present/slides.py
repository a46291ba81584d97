"""Slides: the story for a projector, with no settings in sight."""

import panel as pn
from panel.viewable import Viewable

from dashboard.pages.page import Page
from dashboard.pages.validate.results import STALE
from dashboard.report.completion import completed
from dashboard.report.slides import TOPICS, Deck
from dashboard.widgets import text
from dashboard.widgets.layout import PLOT_STYLES, column, plot, row
from dashboard.widgets.stage import Stage
from engine import Fit
from engine.study.study import Study

_UNTESTED = "Run a validation to its end on the Validate page, and its results become slides here."


class Slides(Page):
    """One slide at a time."""

    title = "Slides"

    def build(self) -> Viewable:
        self._slide, self._warning = row(), text.pane()
        self._stage = Stage(content=self._slide, sizing_mode="stretch_both", margin=0)
        self._told: tuple[object, ...] = ()
        self._stage.param.watch(lambda _: self._show(), "index")
        self.follow(
            self._refresh,
            "run",
            "story",
            "score",
            "limit",
            "surface",
            "candidates",
            "ticked",
            "plan",
        )
        self._refresh()
        return column(self._warning, self._stage)

    def _refresh(self) -> None:
        store, study = self.store, self.store.study()
        finished = study.validation if study.validation and study.validation.complete else None
        stale = text.paragraph(STALE * store.run_is_stale, "warning")
        self._warning.object = stale if finished else text.paragraph(_UNTESTED, "info")
        told = (id(finished), id(study.surface), study.story)
        if told != self._told:
            self._told = told
            self._tell(study)
            if self._deck.comparison is not None and finished:
                fit = store.fit_of(finished.models[self._deck.comparison.recommended])
                known = fit if isinstance(fit, Fit) and not store.run_is_stale else None
                store.background.run(
                    self, lambda: completed(study, known), self._mapped, store.complain
                )
            else:
                store.background.drop(self)

    def _tell(self, study: Study) -> None:
        self._deck = Deck(study, self.colour)
        count = max(len(self._deck.topics), 1)
        self._stage.param.update(count=count, index=min(self._stage.index, count - 1))
        self._show()

    def _mapped(self, study: Study) -> None:
        self._deck = Deck(study, self.colour)
        if self._deck.topics[self._stage.index :][:1] == ["map"]:
            self._show()

    def _show(self) -> None:
        if not (topics := self._deck.topics):
            self._slide.objects = [text.pane(text.paragraph("All slides are hidden.", "empty"))]
            return
        topic = topics[min(self._stage.index, len(topics) - 1)]
        slide = self._deck.slide(topic)
        markup = (
            text.paragraph(TOPICS[topic], "topic")
            + text.heading(slide.headline)
            + text.paragraphs(slide.paragraphs)
        )
        picture = plot(slide.draw())
        picture.styles = {**PLOT_STYLES, "--bokeh-font-size": "clamp(13px, 1.05vw, 20px)"}
        words = column(
            pn.VSpacer(),
            text.pane(markup, css_classes=["slide"]),
            pn.VSpacer(),
            share=2,
            scroll=True,
        )
        self._slide.objects = [
            words,
            column(picture, text.pane(text.paragraph(slide.caption, "legend")), share=3),
        ]
