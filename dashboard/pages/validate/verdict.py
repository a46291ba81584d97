"""Verdict: which model wins, and how sure is that?"""

from typing import Any

import holoviews as hv
from panel.viewable import Viewable

from dashboard.pages.validate.results import ResultsPage
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.validation import comparison
from dashboard.widgets import text
from dashboard.widgets.clicks import on_pick
from dashboard.widgets.forms import AUTOMATIC
from dashboard.widgets.layout import card, dropdown, row, with_min_height
from dashboard.wording import score_label
from engine import Comparison, InputError, Validation, Verdict
from engine.validation.scores import RANKING, SCORE_INFO


class VerdictPage(ResultsPage):
    """The verdict in words, above the differences, the map of winners and the Taylor diagram."""

    title = "Verdict"

    def controls(self) -> list[Any]:
        store, scores = self.store, {SCORE_INFO[name].label: name for name in RANKING}
        widget = dropdown("Rank by", [AUTOMATIC, *scores], width=170)

        def show() -> None:
            widget.value = SCORE_INFO[store.score].label if store.score else AUTOMATIC

        show()
        self.follow(show, "score")
        widget.param.watch(lambda event: setattr(store, "score", scores.get(event.new)), "value")
        return [widget]

    def cards(self, validation: Validation) -> list[Viewable]:
        store, sites = self.store, SiteMap(self.data)

        def differences() -> hv.Overlay:
            score = store.score or (self.validation or validation).usual_score
            label = f"Excess over the lowest {score_label(score, self.unit)}"
            return comparison.differences(self._comparison(), self.colours(), label)

        def winners() -> hv.Overlay:
            drawing = comparison.winners(
                sites, self.validation or validation, self.colours(), store.sites
            )
            return on_pick(drawing, store.select)

        def taylor() -> hv.Overlay:
            tables = (self.validation or validation).compared
            chosen = {
                n: t[t["column"].isin(store.sites)] if store.sites else t for n, t in tables.items()
            }
            return comparison.taylor(chosen, self.colours())

        best = "smallest error" if self.is_survey else "lowest RMSE"
        key = self.live_text(lambda: text.legend(self.colours()), "run")
        plots = row(
            card(
                "Differences",
                self.live_plot(differences, "run", "score"),
                hint="With 95% intervals. One that reaches 0 may be chance.",
                share=4,
            ),
            card(
                "Which wins where",
                key,
                self.live_plot(winners, "run", "sites"),
                hint=f"The {best} at each site. Select sites for the Taylor diagram.",
                share=3,
            ),
            card(
                "Taylor diagram",
                self.live_plot(taylor, "run", "sites"),
                hint="The closer to the star, the better, bias aside.",
                share=3,
            ),
        )
        return [
            card(
                "Verdict",
                self.live_text(self._words, "run", "score", css_classes=["verdict"]),
                share=None,
            ),
            with_min_height(plots, 340),
        ]

    def _words(self) -> str:
        if self.validation is None:
            return ""
        verdict = Verdict.of(self.validation, self.store.score)
        details = text.paragraphs(
            [verdict.certainty, verdict.persistence, verdict.intervals, verdict.weaknesses], "lead"
        )
        return (
            text.paragraph(verdict.headline, "info lead")
            + details
            + text.paragraph(verdict.caveats, "hint")
        )

    def _comparison(self) -> Comparison | None:
        try:
            return self.validation.compare(self.store.score) if self.validation else None
        except InputError:
            return None
