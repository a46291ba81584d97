"""Errors: what do a model's misses have in common?"""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from panel.viewable import Viewable

from dashboard.pages.validate.results import Results
from dashboard.plots.frame import with_unit
from dashboard.plots.models import diagnostics
from dashboard.plots.series.correlogram import correlogram
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.plots.variograms import variogram
from dashboard.widgets import text
from dashboard.widgets.layout import at_least, card, choice, column, row
from dashboard.widgets.tables import PickTable
from dashboard.wording import grouping_label
from engine import SampleVariogram, Validation, autocorrelation, sample_variogram
from engine.data.site_names import site_names
from engine.data.units import format_number
from engine.errors import explain
from engine.validation.groupings import entries_of, grouping_names

_WORST, _LAGS, _MAX_GROUPS, _ALL = 50, 14, 6, "all values"


class Errors(Results):
    """Errors against covariates, their dependence, and the worst of them."""

    title = "Errors"

    def controls(self) -> list[Any]:
        return [self.model_choice()]

    def cards(self, validation: Validation) -> list[Viewable]:
        return [
            at_least(row(self._against(validation), self._worst()), 270),
            at_least(self._dependence(), 270),
        ]

    def _against(self, validation: Validation) -> Viewable:
        setup = validation.setup
        numeric = [
            n
            for n in grouping_names(setup)
            if n in ("distance", "horizon")
            or (n in self.data and n != "time" and self.data[n].dtype.kind == "f")
        ]
        labels = {
            "mean": with_unit("Predicted", self.unit),
            **{n: grouping_label(self.data, n) for n in numeric},
        }
        by = choice("Against", {words: name for name, words in labels.items()}, width=170)

        kinds = {
            grouping_label(self.data, n): entries
            for n in grouping_names(setup)
            if n not in ("site", "time", "fold", *numeric)
            and 1 < (entries := entries_of(setup, n)).nunique() <= _MAX_GROUPS
        }
        split = choice("A line for", [_ALL, *kinds], width=120, visible=bool(kinds))

        def groups() -> dict[str, np.ndarray]:
            if split.value == _ALL:
                return {}
            entries = kinds[split.value]
            own = entries[self.table.index]
            return {
                str(level): (own == level).to_numpy() for level in entries.sort_values().unique()
            }

        def positions() -> tuple[np.ndarray, np.ndarray]:
            table = self.table
            x = table["mean"] if by.value == "mean" else entries_of(setup, by.value)[table.index]
            return x.to_numpy(float), (table["mean"] - table["observed"]).to_numpy(float)

        def draw() -> hv.Overlay:
            drawing = diagnostics.against(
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
            heading, self.linked_plot(draw, by.param.value, split.param.value), controls=(by, split)
        )

    def _worst(self) -> Viewable:
        widget, times = PickTable(css_classes=["worst"]), TimeAxis.of(self.data).texts
        listed, own = self.table[:0], tuple[int, ...]()

        def show() -> None:
            nonlocal listed
            if own and own == self.store.picked and listed.index.isin(self.table.index).all():
                return
            table = self.table[self.marked] if self.marked.any() else self.table
            listed = table.loc[
                (table["mean"] - table["observed"]).abs().dropna().nlargest(_WORST).index
            ]
            names = site_names(self.data)
            rows = [
                [
                    names[miss.site],
                    str(times[miss.row]),
                    *map(format_number, (miss.observed, miss.mean, miss.mean - miss.observed)),
                ]
                for miss in listed.itertuples()
            ]
            with_units = [
                with_unit(words, self.unit) for words in ("Observed", "Predicted", "Error")
            ]
            widget.show(["Site", "Time", *with_units], rows, [2, 3, 4])

        def clicked(event: Any) -> None:
            nonlocal own
            if event.new or (own and own == self.store.picked):
                rows: pd.DataFrame = listed.iloc[event.new]
                own = tuple(rows.index.tolist())
                self.pick(rows)

        show()
        widget.param.watch(clicked, "picked")
        self.follow(show, "run", "shown", "sites", "picked")
        return card(
            "Worst misses", widget, hint="Among the marked values, if any. Click one to mark it."
        )

    def _dependence(self) -> Any:
        body, redraw = row(), hv.streams.Counter()
        latest: dict[str, Any] = {}

        def compute(validation: Validation, model: str) -> dict[str, Any]:
            errors = validation.errors(model)
            return {"acf": autocorrelation(errors, _LAGS), "sample": sample_variogram(errors)}

        def acf() -> hv.Overlay:
            found, sites = latest["acf"], self.store.sites
            name, lag = "Selected sites" if sites else "All sites", variogram.lag_label(self.units)
            return correlogram(
                found["acf"].values, found["pairs"].values, sites, name, lag, "Autocorrelation"
            )

        def curves() -> hv.Overlay:
            sample: SampleVariogram = latest["sample"]
            return variogram.curves(sample, self.units)

        def show(found: dict[str, Any]) -> None:
            is_first = not latest
            latest.update(found)
            if not is_first:
                redraw.event()
                return
            counter = redraw.param.counter
            self.renew(
                body,
                lambda: [
                    card(
                        "Autocorrelation of errors",
                        self.live_plot(acf, counter, "sites"),
                        hint="Errors that persist do not average out.",
                    ),
                    card(
                        "Variogram of errors",
                        self.live_plot(curves, counter),
                        hint="If it rises, nearby errors are alike.",
                    ),
                ],
            )

        def failed(error: Exception) -> None:
            latest.clear()
            self.renew(body, lambda: [column(text.pane(text.paragraph(explain(error), "hint")))])

        def request() -> None:
            validation, model = self.validation, self.model
            if validation is not None and self.table["mean"].notna().any():
                self.store.background.run(self, lambda: compute(validation, model), show, failed)

        request()
        self.follow(request, "run", "shown")
        return body
