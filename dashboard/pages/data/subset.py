"""Subset: which part of the data do I want?"""

from typing import Any

import holoviews as hv
import numpy as np
from panel.viewable import Viewable

from dashboard.pages.data.edit_forms import aggregation_form, attribute_form, period_form
from dashboard.pages.page import Page
from dashboard.plots.colours import Scale
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.state.opening import set_edits
from dashboard.widgets import text
from dashboard.widgets.clicks import on_pick
from dashboard.widgets.layout import button, card, column, row, sidebar
from dashboard.widgets.tables import PickTable
from dashboard.wording import site_rows
from engine import Exclude, InputError, Subset, extreme_values, summarise_sites
from engine.data.dataset import values_of
from engine.data.edits import Edit
from engine.data.units import format_number
from engine.errors import counted

_MAX_ROWS = 2_000


class SubsetPage(Page):
    """The edits so far and forms for more, beside the map, the extreme values and the sites."""

    title = "Subset"

    def build(self) -> Viewable:
        self.sites = summarise_sites(self.data)
        return row(
            self._controls(),
            column(row(self._map(), self._extremes(), share=4), self._site_table()),
        )

    def _apply(self, edit: Edit) -> None:
        set_edits(self.store, (*self.store.edits, edit))

    def _controls(self) -> Viewable:
        store, edits = self.store, self.store.edits
        done = [f"{number}. {edit}" for number, edit in enumerate(edits, start=1)]
        size = f"{counted(len(self.sites), 'site')}, {counted(self.data.sizes['time'], 'time')}."
        return sidebar(
            text.pane(text.heading("Changes", size) + text.paragraphs(done or ["None yet."])),
            row(
                button("Undo", lambda: set_edits(store, edits[:-1]), disabled=not edits),
                button("Undo all", lambda: set_edits(store, ()), disabled=not edits),
                share=None,
            ),
            *(
                form(self.data, self._apply, store.complain)
                for form in (period_form, attribute_form, aggregation_form)
            ),
            width=290,
        )

    def _map(self) -> Viewable:
        store, sites, means = self.store, SiteMap(self.data), self.sites["mean"].to_numpy()
        scale = Scale.spanning(f"Mean {self.value_label}", means)

        def draw() -> hv.Overlay:
            return on_pick(sites.draw(means, scale, store.sites), store.select)

        def ids() -> tuple[str, ...]:
            return tuple(self.sites.index[list(store.sites)])

        buttons = (
            button("Keep selected", lambda: self._apply(Subset(sites=ids()))),
            button("Exclude selected", lambda: self._apply(Exclude(sites=ids()))),
        )

        def enable() -> None:
            for widget in buttons:
                widget.disabled = not store.sites

        enable()
        self.follow(enable, "sites")
        hint = "Drag around sites, or click them here or in the table."
        return card(
            "Site means",
            self.live_plot(draw, "sites"),
            row(*buttons, share=None),
            hint=hint,
            share=4,
        )

    def _extremes(self) -> Viewable:
        store, table = self.store, PickTable(css_classes=["extremes"])
        values, texts = values_of(self.data), TimeAxis.of(self.data).texts

        def show() -> None:
            sites = list(store.sites)
            found = extreme_values(self.data.isel(site=sites) if sites else self.data, 50)
            entries = found.to_numpy().tolist()
            marked = [
                [self.sites.index[site], texts[store.time], values[store.time, site]]
                for site in sites
                if len(sites) == 1 and np.isfinite(values[store.time, site])
            ]
            rows = dict.fromkeys(
                (site, time.replace("T", " "), format_number(value))
                for site, time, value in marked + entries
            )
            table.show(["Site", "Time", self.value_label], list(map(list, rows)), [2])
            table.picked = [0] * len(marked)

        def exclude() -> None:
            if not table.picked:
                store.complain(InputError("Click the rows of the values to exclude first."))
                return
            rows = table.content["rows"]
            self._apply(Exclude(values=tuple(tuple(rows[at][:2]) for at in table.picked)))

        # Never disabled: a button can miss a change that arrives while it is first being drawn.
        action = button("Exclude values", exclude)
        show()
        self.follow(show, "sites", "time")
        hint = "Furthest from the median. With one site selected, its current value comes first."
        return card("Extreme values", table, action, hint=hint, share=3)

    def _site_table(self) -> Viewable:
        store, table = self.store, PickTable(css_classes=["sites"])
        table.show(*site_rows(self.sites[:_MAX_ROWS]))

        def mark() -> None:
            table.picked = [site for site in store.sites if site < _MAX_ROWS]

        def picked(event: Any) -> None:
            store.select([*event.new, *(site for site in store.sites if site >= _MAX_ROWS)])

        mark()
        self.follow(mark, "sites")
        table.param.watch(picked, "picked")
        hint = "Click a heading to sort." + (
            f" The first {_MAX_ROWS:,} are listed." if len(self.sites) > _MAX_ROWS else ""
        )
        return card("Sites", table, hint=hint, share=3)
