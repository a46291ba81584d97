"""What the pages of results share: the run, the model that is shown, and the marked values."""

from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import panel as pn
import panel_material_ui as pmui
from panel.viewable import Viewable

from dashboard.pages.page import Page, Source
from dashboard.plots.colours import GREY
from dashboard.state.run import run_status
from dashboard.widgets import text
from dashboard.widgets.clicks import on_lasso
from dashboard.widgets.layout import button, column, dropdown, row
from engine import Validation
from engine.numerics.arrays import Flags, Floats
from engine.validation.tasks import COLUMNS

STALE = "These results are stale: the data, models or settings have changed. Press Run again."
_EMPTY = "There are no results for these data yet. Tick some models and press Run."
LEADER = "The leading model"
_NUMBERS = ["time", "observed", "horizon", "distance", *COLUMNS]
_NOTHING = pd.DataFrame(columns=_NUMBERS, dtype=float).assign(
    site=pd.Series(dtype="str"), row=pd.Series(dtype=int), column=pd.Series(dtype=int)
)


class ResultsPage(Page):
    """The base of the pages of results. Their `cards` are made anew for each set of folds."""

    def build(self) -> Viewable:
        self._body, self._setup = column(scroll=True), object()
        status = self.live_text(self._status, "run", "candidates", "ticked", "plan", align="center")
        self.follow(self._refresh, "run")
        self._refresh()
        return column(row(*self.controls(), status, share=None), self._body)

    def controls(self) -> list[Any]:
        """The widgets at the top."""
        return []

    def cards(self, validation: Validation) -> list[Viewable]:
        """The body's rows."""
        raise NotImplementedError

    @property
    def validation(self) -> Validation | None:
        """The results so far, if they are of this page's data."""
        run = self.store.run
        return run.validation if run is not None and run.data is self.data else None

    @property
    def model(self) -> str:
        """The name of the model that plots of one model show."""
        return self.validated_model

    @property
    def model_sources(self) -> tuple[Source, ...]:
        """What changes when that model or its predictions do."""
        return "run", "plotted_model"

    @property
    def validated_model(self) -> str:
        """The name of the validated model that was chosen for plots, or else the leader."""
        ranking = (
            [*self.validation.scores.index, *self.validation.models] if self.validation else [""]
        )
        return self.store.plotted_model if self.store.plotted_model in ranking else str(ranking[0])

    @property
    def model_colour(self) -> str:
        """That model's colour."""
        return self.colour(self.model) if self.model else GREY

    @property
    def table(self) -> pd.DataFrame:
        """That model's predictions."""
        return (
            self.validation.predictions_by_model.get(self.model, _NOTHING)
            if self.validation
            else _NOTHING
        )

    @property
    def marked(self) -> Flags:
        """The rows of the table that were picked in a plot, or else those of the selected sites."""
        picked = np.isin(self.table.index, self.store.marked_rows)
        return picked if picked.any() else np.isin(self.table["column"], self.store.sites)

    def linked_plot(self, draw: Callable[[], hv.Overlay], *sources: Source) -> pn.pane.HoloViews:
        """A plot that follows the run, the model shown and the selection."""
        return self.live_plot(draw, *self.model_sources, "sites", "marked_rows", *sources)

    def pickable(
        self, drawing: hv.Overlay, positions: Callable[[], tuple[Floats, Floats]]
    ) -> hv.Overlay:
        """Have a lasso pick rows of the table, given where they are drawn."""

        def picked(inside: Callable[[Floats, Floats], Flags]) -> None:
            self.pick(self.table[inside(*positions())])

        return on_lasso(drawing, picked)

    def pick(self, rows: pd.DataFrame) -> None:
        """Mark these rows in every plot, and their sites on every map."""
        sites = tuple(np.unique(rows["column"]).tolist())
        self.store.param.update(marked_rows=tuple(rows.index.tolist()), sites=sites)

    def heading(self, title: str, hint: str) -> pn.pane.HTML:
        """A card's title, with the name and colour of the model shown."""

        def write() -> str:
            named = f"{title}: {self.model}" if self.model else title
            return text.heading(named, hint, self.model_colour if self.model else None)

        return self.live_text(write, *self.model_sources)

    def model_choice(self) -> pmui.Select:
        """A list that sets the model shown. Until it is touched, that is the leader."""
        store, widget = self.store, dropdown("Plots show", [LEADER], width=230)

        def update() -> None:
            names = list(self.validation.models) if self.validation else []
            value = store.plotted_model if store.plotted_model in names else LEADER
            widget.param.update(options=[LEADER, *names], value=value, visible=bool(names))

        update()
        widget.param.watch(
            lambda e: setattr(store, "plotted_model", "" if e.new == LEADER else e.new), "value"
        )
        self.follow(update, "run", "plotted_model")
        return widget

    def colours(self) -> dict[str, str]:
        """Each validated model's colour."""
        return (
            {name: self.colour(name) for name in self.validation.models} if self.validation else {}
        )

    def _status(self) -> str:
        if self.validation is None:
            return ""
        if not self.validation.complete:
            return text.paragraph(f"Partial results. {run_status(self.store.run)}", "warning")
        return text.paragraph(STALE if self.store.run_is_stale else "", "warning")

    def _refresh(self) -> None:
        validation = self.validation
        if (setup := validation and validation.setup) is self._setup:
            return
        self._setup = setup
        if validation is not None:
            self.renew(self._body, lambda: self.cards(validation))
        else:
            go = pn.Row(
                button("Choose models", lambda: self.store.go_to_page("Leaderboard")),
                align="center",
            )
            self.renew(self._body, lambda: [text.pane(text.paragraph(_EMPTY, "empty")), go])
