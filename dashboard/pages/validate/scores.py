"""Scores: every score, skill against simple rules, intervals at any level, and exceedance."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import param
from panel.viewable import Viewable

from dashboard.pages.page import Source
from dashboard.pages.validate.results import ResultsPage
from dashboard.state.typed import typed
from dashboard.widgets import text
from dashboard.widgets.downloads import table_download
from dashboard.widgets.layout import card, dropdown, row
from dashboard.wording import EXCEEDANCE_LABELS, score_rows
from engine import Validation
from engine.validation.references import BASELINES
from engine.validation.scores import SCORE_INFO, SCORES

_LEVELS = (0.5, 0.68, 0.8, 0.9, 0.95, 0.99)


class _ReferencesState(param.Parameterized):
    ready: bool = typed(param.Boolean())


class ScoresPage(ResultsPage):
    """Tables, all on the values that every model predicted."""

    title = "Scores"

    def cards(self, validation: Validation) -> list[Viewable]:
        level = dropdown(
            "Level", {f"{share:.0%}": share for share in _LEVELS}, width=100, value=0.8
        )
        intervals = self._table(
            "Intervals",
            "A good interval holds as often as it claims, and is narrow.",
            lambda found: found.intervals(level.value),
            {"coverage": "Coverage", "width": "Width", "interval_score": "Interval score"},
            level.param.value,
            control=level,
        )
        exceedance = self._table(
            "Exceedance",
            "Values above a limit that were foreseen or missed. A lower Brier score is better.",
            lambda found: (
                pd.DataFrame() if self.store.limit is None else found.exceedance(self.store.limit)
            ),
            EXCEEDANCE_LABELS,
            "limit",
            control=self.limit_input(),
        )
        # The simple rules are worked out for each fold, which can take seconds.
        references = _ReferencesState()
        self.store.background.run(
            self,
            lambda: validation.setup.references,
            lambda _: setattr(references, "ready", True),
            self.store.show_error,
        )
        skill = self._table(
            "Skill",
            "The share of a simple rule's squared error that a model removes. 0 is no gain.",
            lambda found: (
                found.skill().dropna(axis=1, how="all") if references.ready else pd.DataFrame()
            ),
            BASELINES,
            references.param.ready,
        )
        averages = self._table(
            "Long-term averages",
            "Each site's mean prediction against its mean value, over its held-out times.",
            lambda found: found.long_term_scores(),
            {name: SCORE_INFO[name].label for name in ("rmse", "mae", "bias", "r2")},
        )
        every = self._table(
            "All scores",
            "Point at a heading for its meaning.",
            lambda found: found.scores[list(SCORES)],
            {name: meaning.label for name, meaning in SCORE_INFO.items()},
        )
        rows = table_download(
            "held-out-predictions",
            lambda: (self.validation or validation).predictions,
            "All held-out predictions",
        )
        return [
            every,
            row(intervals, exceedance, share=None),
            skill if self.is_survey else row(skill, averages, share=None),
            rows,
        ]

    def _table(
        self,
        title: str,
        hint: str,
        make: Callable[[Validation], pd.DataFrame],
        labels: dict[str, str],
        *sources: Source,
        control: Viewable | None = None,
    ) -> Viewable:
        def write() -> str:
            table = make(self.validation) if self.validation else pd.DataFrame()
            if table.empty:
                return ""
            table = table[[name for name in labels if name in table]]
            header, *rows = score_rows(table, labels, self.unit)
            meanings = [
                "",
                *(SCORE_INFO[name].words if name in SCORE_INFO else "" for name in table),
            ]
            return text.table(
                rows,
                header=header,
                numbers=np.arange(1, len(header)),
                tooltips=meanings,
                colours=self.colours(),
            )

        pane = self.live_text(write, "run", *sources, css_classes=[title.lower().replace(" ", "-")])
        return card(title, pane, hint=hint, controls=(control,) if control else (), share=None)
