"""The card on which "Find the best model" ends: the winner, its finding, and where to go next."""

import panel as pn

from dashboard.pages.checks import CheckList
from dashboard.pages.page import Page
from dashboard.report.finding import key_figures
from dashboard.state.analysis import request_answer
from dashboard.widgets import text
from dashboard.widgets.layout import button, card, row
from engine.analysis.descriptions import describe_model
from engine.analysis.findings import Findings

_SEARCHING = (
    "The search is run anew for each fold, so that its score comes from values that it has never "
    "seen. That usually takes less than a minute."
)


class AnswerCard:
    """The card with an analysis's answer.

    It is hidden until an analysis is under way, or a validation's recommended model has its map.
    """

    def __init__(self, page: Page) -> None:
        self.page, self.store = page, page.store
        self._words = text.pane(css_classes=["answer"])
        self._checks = CheckList(self.store)
        style = {"variant": "contained", "size": "medium"}
        self._map = button("Map", self._to_map, icon="map", **style)
        report = button(
            "Report", lambda: self.store.go_to_page("Edit and report"), icon="article", **style
        )
        self._buttons = pn.Row(self._map, report, styles={"gap": "10px"})
        body = row(self._words, self._buttons, share=None)
        self._heading, task = text.pane(), self.store.task
        self.view = card(self._heading, body, page.progress(task), self._checks.view, share=None)
        sources = ("run", "surface", "answer", "score", "limit", "story", "is_analysing")
        page.follow(self._show, *sources, task.param.activity, task.param.error)
        self._show()

    def _show(self) -> None:
        store, task = self.store, self.store.task
        findings, is_counting = Findings(store.study()), store.answer and store.surface is None
        is_busy = (
            store.is_analysing or bool(task.activity) or bool(findings.comparison and is_counting)
        )
        is_answered = findings.comparison is not None and findings.surface is not None
        self.view.visible = is_busy or is_answered or bool(task.error)
        if not self.view.visible:
            return
        self._buttons.visible = not is_busy
        self._map.label = "Filled record" if findings.question == "gaps" else "Map"
        if findings.comparison is None or store.is_analysing:
            self._heading.object = text.heading("Finding the best model", _SEARCHING)
            self._words.object = ""
        else:
            name = findings.subject
            self._heading.object = text.heading(
                f"Best model: {name}", colour=self.page.colour(name)
            )
            self._words.object = self._finding(findings, is_answered and not is_busy)
        self._checks.show(store.answer if is_answered else None)

    def _finding(self, findings: Findings, is_answered: bool) -> str:
        store, surface, validation = self.store, findings.surface, findings.study.validation
        assert validation is not None
        if surface is None or not is_answered:
            return text.paragraph(store.task.error, "error")
        model = validation.models[findings.subject]
        members = store.answer.fit.weighted_members() if store.answer and store.answer.fit else []
        made_of = f"It predicts {surface.attrs.get('method') or describe_model(model, store.data)}."
        if len(members) > 1 or (members and members[0][0].label != model.label):
            parts = "; ".join(f"{share:.0%} {member.label}" for member, share in members)
            made_of = f"It is made of {parts}."
        return (
            text.paragraph(findings.headline, "finding")
            + text.key_figures(key_figures(findings))
            + text.paragraph(made_of, "hint")
        )

    def _to_map(self) -> None:
        """A study that was opened has its map, but not the predictions that the pages explore."""
        store = self.store
        if store.answer is None:
            request_answer(store)
        store.go_to_page("Gaps" if Findings(store.study()).question == "gaps" else "Map")
