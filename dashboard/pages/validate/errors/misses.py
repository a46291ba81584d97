"""Errors: what do a model's misses have in common?"""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from panel.viewable import Viewable

from dashboard.pages.validate.errors.view import ErrorView
from dashboard.plots.frame import with_unit
from dashboard.plots.models import diagnostics
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.widgets.layout import card, dropdown, row
from dashboard.widgets.tables import PickTable
from dashboard.wording import grouping_label
from engine.data.site_names import site_names
from engine.data.units import format_number
from engine.validation.groupings import grouping_values

_WORST, _MAX_GROUPS, _ALL = 50, 6, "all values"


class ErrorsPage(ErrorView):
    """Errors against the prediction or a covariate, beside the worst of them."""

    title = "Errors"

    def error_cards(self) -> list[Viewable]:
        return [row(self._against(), self._worst())]

    def _against(self) -> Viewable:
        names = self.errors.groupings
        numeric = [
            n
            for n in names
            if n in ("distance", "horizon")
            or (n in self.data and n != "time" and self.data[n].dtype.kind == "f")
        ]
        labels = {
            "mean": with_unit("Predicted", self.unit),
            **{n: grouping_label(self.data, n) for n in numeric},
        }
        by = dropdown("Against", {words: name for name, words in labels.items()}, width=170)

        kinds = {
            grouping_label(self.data, n): n
            for n in names
            if n not in ("site", "time", "fold", *numeric)
            and 1 < grouping_values(self.errors.setup, n).nunique() <= _MAX_GROUPS
        }
        split = dropdown("A line for", [_ALL, *kinds], width=120, visible=bool(kinds))

        def groups() -> dict[str, np.ndarray]:
            if split.value == _ALL:
                return {}
            own = self.errors.grouping(kinds[split.value])
            return {str(level): (own == level).to_numpy() for level in own.sort_values().unique()}

        def positions() -> tuple[np.ndarray, np.ndarray]:
            table = self.table
            x = table["mean"] if by.value == "mean" else self.errors.grouping(by.value)
            return x.to_numpy(float), (table["mean"] - table["observed"]).to_numpy(float)

        def draw() -> hv.Overlay:
            drawing = diagnostics.scatter_with_mean(
                *positions(),
                labels[by.value],
                with_unit("Error", self.unit),
                self.marked,
                groups=groups(),
            )
            return self.pickable(drawing, positions)

        heading = self.heading(
            "Errors", "If the running mean leaves 0, the model misses an effect."
        )
        return card(
            heading,
            self.linked_plot(draw, by.param.value, split.param.value),
            controls=(by, split),
            share=3,
        )

    def _worst(self) -> Viewable:
        widget, times = PickTable(css_classes=["worst"]), TimeAxis.of(self.data).texts
        listed, own = self.table[:0], tuple[int, ...]()

        def show() -> None:
            nonlocal listed
            if own and own == self.store.marked_rows and listed.index.isin(self.table.index).all():
                return
            table = self.table[self.marked] if self.marked.any() else self.table
            listed = table.loc[
                (table["mean"] - table["observed"]).abs().dropna().nlargest(_WORST).index
            ]
            names = site_names(self.data)
            rows = [
                [
                    names[miss["site"]],
                    *([] if self.is_survey else [str(times[miss["row"]])]),
                    *map(
                        format_number,
                        (miss["observed"], miss["mean"], miss["mean"] - miss["observed"]),
                    ),
                ]
                for miss in listed.to_dict("records")
            ]
            with_units = [
                with_unit(words, self.unit) for words in ("Observed", "Predicted", "Error")
            ]
            keys = ["Site"] if self.is_survey else ["Site", "Time"]
            widget.set_rows([*keys, *with_units], rows, [len(keys) + at for at in range(3)])

        def clicked(event: Any) -> None:
            nonlocal own
            if event.new or (own and own == self.store.marked_rows):
                rows: pd.DataFrame = listed.iloc[event.new]
                own = tuple(rows.index.tolist())
                self.pick(rows)

        show()
        widget.param.watch(clicked, "picked")
        self.follow(show, *self.model_sources, "sites", "marked_rows")
        return card(
            "Worst misses",
            widget,
            hint="Among the marked values, if any. Click one to mark it.",
            share=2,
        )
