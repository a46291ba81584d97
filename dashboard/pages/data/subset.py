"""Subset: which part of the data do I want?"""

from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
from panel.viewable import Viewable

from dashboard.data_summary import readable_times
from dashboard.pages.data.edit_forms import AggregationForm, AttributeForm, PeriodForm
from dashboard.pages.data.lasting import LastingPage
from dashboard.pages.page import Page
from dashboard.plots.colours import ColourScale
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.state.opening import add_edit, set_edits
from dashboard.widgets import text
from dashboard.widgets.clicks import on_pick
from dashboard.widgets.layout import button, card, column, row, sidebar
from dashboard.widgets.tables import PickTable
from dashboard.wording import site_rows
from engine import Exclude, InputError, Subset, extreme_values, summarise_sites
from engine.data.dataset import is_survey, values_of
from engine.data.edits import Edit
from engine.data.units import format_number
from engine.errors import counted

_MAX_ROWS = 2_000


class SubsetPage(LastingPage):
    """The edits so far and forms for more, beside the map, the extreme values and the sites."""

    title = "Subset"

    def can_follow(self) -> bool:
        return self.store.files is self._files and is_survey(self.store.data) == self.is_survey

    def build(self) -> Viewable:
        store, self._files = self.store, self.store.files
        self._selection = _Selection(store)
        body = column(self._selection.view)
        body.styles = {**body.styles, "position": "relative"}
        kinds = [AttributeForm] if self.is_survey else [PeriodForm, AttributeForm, AggregationForm]
        forms = [kind(self.data, partial(add_edit, store), store.show_error) for kind in kinds]
        undo = (
            button("Undo", lambda: set_edits(store, store.edits[:-1]), disabled=not store.edits),
            button("Undo all", lambda: set_edits(store, ()), disabled=not store.edits),
        )

        def show() -> None:
            for form in forms:
                form.show(self.data)
            for widget in undo:
                widget.disabled = not store.edits
            self._selection.close()
            self._selection = _Selection(store)
            body.objects = [self._selection.view]

        self.follow(show, "data")
        controls = (self.live_text(self._changes, "data"), row(*undo, share=None))
        return row(sidebar(*controls, *(form.view for form in forms), width=290), body)

    def set_in_view(self, in_view: bool) -> None:
        self._selection.set_in_view(in_view)
        super().set_in_view(in_view)

    def close(self) -> None:
        self._selection.close()
        super().close()

    def _changes(self) -> str:
        done = [f"{number}. {edit}" for number, edit in enumerate(self.store.edits, start=1)]
        axes = ["site"] if self.is_survey else ["site", "time"]
        size = ", ".join(counted(self.data.sizes[axis], axis) for axis in axes)
        return text.heading("Changes", f"{size}.") + text.paragraphs(done or ["None yet."])


class _Selection(Page):
    """The part of the view that is made anew after each edit: the map and the tables."""

    def build(self) -> Viewable:
        self.sites = summarise_sites(self.data)
        extremes = self._extreme_sites() if self.is_survey else self._extremes()
        return column(row(self._map(), extremes, share=4), self._site_table())

    def _apply(self, edit: Edit) -> None:
        add_edit(self.store, edit)

    def _map(self) -> Viewable:
        store, sites, means = self.store, SiteMap(self.data), self.sites["mean"].to_numpy()
        scale = ColourScale.spanning(
            self.value_label if self.is_survey else f"Mean {self.value_label}", means
        )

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
            "Values" if self.is_survey else "Site means",
            self.live_plot(draw, "sites"),
            row(*buttons, share=None),
            hint=hint,
            share=4,
        )

    def _extreme_sites(self) -> Viewable:
        """A survey's extreme values. To exclude one is to exclude its site."""
        table, found = PickTable(css_classes=["extremes"]), extreme_values(self.data, 50)
        rows = [[site, format_number(value)] for site, value in found[["site", "value"]].to_numpy()]
        table.set_rows(["Site", self.value_label], rows, [1])

        def exclude() -> None:
            if table.picked:
                self._apply(Exclude(sites=tuple(found["site"].iloc[table.picked])))
            else:
                self.store.show_error(InputError("Click the rows of the values to exclude first."))

        action = button("Exclude values", exclude)
        return card("Extreme values", table, action, hint="Furthest from the median.", share=3)

    def _extremes(self) -> Viewable:
        store, table = self.store, PickTable(css_classes=["extremes"])
        values, texts = values_of(self.data), TimeAxis.of(self.data).texts

        def show() -> None:
            sites = list(store.sites)
            found = extreme_values(self.data.isel(site=sites) if sites else self.data, 50)
            entries = found.assign(time=readable_times(found["time"])).to_numpy().tolist()
            marked = [
                [self.sites.index[site], texts[store.time], values[store.time, site]]
                for site in sites
                if len(sites) == 1 and np.isfinite(values[store.time, site])
            ]
            rows = dict.fromkeys(
                (site, str(time), format_number(value)) for site, time, value in marked + entries
            )
            table.set_rows(["Site", "Time", self.value_label], list(map(list, rows)), [2])
            table.picked = [0] * len(marked)

        def exclude() -> None:
            if not table.picked:
                store.show_error(InputError("Click the rows of the values to exclude first."))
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
        sites = self.sites[:_MAX_ROWS]
        if self.is_survey:
            statistics = ["n_obs", "start", "end", "minimum", "maximum"]
            sites = sites.drop(columns=statistics, errors="ignore").rename(
                columns={"mean": "value"}
            )
        table.set_rows(*site_rows(sites))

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
