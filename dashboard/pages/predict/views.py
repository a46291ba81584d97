"""The map of a result, layer by layer: of the average, of one time, or as many small ones."""

from dataclasses import dataclass

import holoviews as hv
import numpy as np
from panel.viewable import Viewable

from dashboard.pages.predict.places import places_table, towns_and_sites_table
from dashboard.pages.predict.point import Point
from dashboard.pages.predict.predicting import Predicting
from dashboard.plots.colours import Scale
from dashboard.plots.frame import with_unit
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.maps.small_maps import PANELS, SmallMaps
from dashboard.plots.maps.surface import SurfaceMap, scale_for
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.state.mapping import Maps, measured_at
from dashboard.widgets import text
from dashboard.widgets.clicks import on_tap
from dashboard.widgets.layout import at_least, card, choice, column, row
from dashboard.widgets.player import time_player
from engine.analysis.words import steps_in_words
from engine.errors import counted
from engine.io.sources import Source
from engine.mapping.predictor import NO_UNCERTAINTY
from engine.mapping.surface import Predictions
from engine.numerics.arrays import Floats, mean_along

EACH, AVERAGE, SMALL = "One time", "Period average", "Small multiples"
_NO_LIMIT, _NOT_STATED = "Enter a limit to see it.", "This model states no uncertainty."


@dataclass(frozen=True)
class Panel:
    """A map's values by (time, place), and what the sites measured, if it shows that."""

    title: str
    hint: str
    values: Floats
    scale: Scale
    measured: Floats | None = None


class Views:
    """The cards for one result."""

    def __init__(self, page: Predicting, maps: Maps, point: Point) -> None:
        self.page, self.maps, self.point = page, maps, point
        targets, data = maps.targets, page.data
        self.axis = TimeAxis.of(targets)
        outside = np.any([layer.predictor.extrapolated for layer in maps.layers], axis=0)
        self.map = SurfaceMap(targets, data, outside, not isinstance(maps.request.where, Source))
        self.measured = measured_at(data, targets["time"].values)
        own = data["time"].values
        self.is_beyond = (targets["time"].values < own[0]) | (targets["time"].values > own[-1])
        several = len(self.axis.texts) > 1
        self.view = choice("Show", [AVERAGE, EACH, SMALL] if several else [EACH], width=160)
        self.layer = choice("Layer", [""], width=210)
        self._panels: dict[tuple[float | None, bool], dict[str, Panel]] = {}
        self._offer_layers()

    @property
    def is_average(self) -> bool:
        """Whether the period's average is shown."""
        return bool(self.view.value == AVERAGE)

    @property
    def time(self) -> int:
        """The row of a panel's values that is shown."""
        return 0 if self.is_average else self.point.time

    def rows(self) -> list[Viewable]:
        """The choice of view with the player; the map; and beside it the places and the series."""
        page, point, count = self.page, self.point, len(self.axis.texts)
        player, body = time_player(count, 0), column(share=3)
        beside = column(self._places(), point.card(), share=2)
        player.param.update(align="center", interval=700, visible=count > 1)
        player.param.watch(lambda event: setattr(point, "time", event.new), "value")
        is_small: bool | None = None

        def moved() -> None:
            player.value = point.time
            if self.is_average:
                self.view.value = EACH

        def arrange() -> None:
            nonlocal is_small
            self._offer_layers()
            if is_small != (self.view.value == SMALL):
                is_small = self.view.value == SMALL
                beside.visible = not is_small
                page.renew(body, lambda: [self._small() if is_small else self._large()])

        page.follow(moved, point.param.time)
        page.follow(arrange, self.view.param.value)
        arrange()
        sources = (self.view.param.value, point.param.time)
        when = page.live_text(self._when, *sources, align="center")
        top = row(self.layer, self.view, when, player, share=None)
        return [top, at_least(row(body, beside), 470)]

    def _offer_layers(self) -> None:
        layers = {panel.title: key for key, panel in self.panels.items()}
        value = self.layer.value if self.layer.value in self.panels else next(iter(self.panels))
        self.layer.param.update(options=layers, value=value)

    def _places(self) -> Viewable:
        is_listed = isinstance(self.maps.request.where, Source)

        def write() -> str:
            limit, layer = self.page.store.limit, self.maps.layers[0]
            results = layer.results(limit, self.is_average)
            results = results if self.is_average else results.isel(time=self.time)
            if not self.maps.cell_size:
                return places_table(results, self.page.data, self.layer.value, ranks=not is_listed)
            data, times = self.page.data, self.maps.targets["time"].values[[self.time]]
            times = self.maps.request.brief.times(data) if self.is_average else times
            within = data.isel(time=np.isin(data["time"].values, times))
            return towns_and_sites_table(results, within, self.layer.value)

        sources = ("limit", self.view.param.value, self.layer.param.value, self.point.param.time)
        table = self.page.live_text(write, *sources, css_classes=["places"])
        title = "Places" if is_listed else "Highest places"
        return card(title, column(table, scroll=True), share=4)

    def _when(self) -> str:
        maps, time = self.maps, self.point.time
        places = maps.targets.sizes["site"]
        where = counted(places, "cell" if maps.cell_size else "place")
        where += f" of {maps.cell_size:g} km" if maps.cell_size else ""
        when = self.axis.texts[time] + (
            ", outside the data's period" if self.is_beyond[time] else ""
        )
        period = maps.layers[0].predictor.period
        return text.heading(when if self.view.value == EACH else period, where)

    def _notes(self) -> str:
        own = {layer.name: layer.predictor.notes(self.is_average) for layer in self.maps.layers}
        notes = dict.fromkeys(
            note if all(note in others for others in own.values()) else f"{name}: {note}"
            for name, some in own.items()
            for note in some
            if note != NO_UNCERTAINTY
        )
        key = "Dots are the sites. Hatching marks extrapolation: beyond the sites"
        key += (
            ", or their range of a covariate"
            if any(layer.predictor.needed for layer in self.maps.layers)
            else ""
        )
        remarks = [check.message for check in self.maps.remarks]
        said = {check.caveat for check in self.maps.remarks}
        return text.paragraph(" ".join([f"{key}.", *remarks]), "hint") + text.disclosure(
            "Notes", [note for note in notes if note not in said]
        )

    @property
    def panels(self) -> dict[str, Panel]:
        """The layers, for the view and the limit as they are now."""
        limit, average = key = self.page.store.limit, self.is_average
        if key not in self._panels:
            self._panels = {old: kept for old, kept in self._panels.items() if old[0] == limit}
            measured = mean_along(self.measured, 0)[None] if average else self.measured
            make = self._compared if self.maps.layers[1:] else self._single
            self._panels[key] = make(limit, average, measured)
        return self._panels[key]

    def _table(
        self, layer: Predictions, variable: str, limit: float | None, average: bool
    ) -> Floats:
        results = layer.results(limit, average)
        values = results[variable] if variable in results else results["mean"] * np.nan
        return np.atleast_2d(values.values)

    def _single(self, limit: float | None, average: bool, measured: Floats) -> dict[str, Panel]:
        layer, data = self.maps.layers[0], self.page.data
        what, steps = "the average" if average else "a measurement", steps_in_words(data)
        bound = "" if limit is None else f"{limit:g} {self.page.unit}".strip()
        words = {
            "mean": ("Average" if average else "Prediction", f"By {layer.name}."),
            "standard_error": ("Uncertainty", "The standard error: how far off it may well be."),
            "times_above": (
                "Times above the limit",
                f"The expected number of {steps} above {bound}.",
            ),
            "exceedance": ("Probability", f"That {what} is above {bound}."),
        }
        if not average:
            del words["times_above"]
        panels = {}
        for variable, (title, hint) in words.items():
            values, is_mean = self._table(layer, variable, limit, average), variable == "mean"
            if limit is None and variable in ("times_above", "exceedance"):
                hint = _NO_LIMIT
            hint = hint if is_mean or layer.predictor.has_uncertainty else _NOT_STATED
            scale = scale_for(variable, values, data, limit)
            panels[variable] = Panel(title, hint, values, scale, measured if is_mean else None)
        return panels

    def _compared(self, limit: float | None, average: bool, measured: Floats) -> dict[str, Panel]:
        one, other = self.maps.layers
        first, second = (self._table(layer, "mean", limit, average) for layer in (one, other))
        scale = scale_for("mean", np.append(first, second), self.page.data)
        apart = Scale.around_zero(with_unit("Difference", self.page.unit), first - second, 0.005)
        return {
            "difference": Panel("Difference", f"{one.name} − {other.name}.", first - second, apart),
            "first": Panel(one.name, "Prediction.", first, scale, measured),
            "second": Panel(
                other.name, "Prediction, in the same colours.", second, scale, measured
            ),
        }

    @property
    def _panel(self) -> Panel:
        return self.panels.get(self.layer.value) or next(iter(self.panels.values()))

    def _large(self) -> Viewable:
        page, point = self.page, self.point
        sources = ("limit", self.view.param.value, self.layer.param.value)

        def draw() -> hv.Overlay:
            panel = self._panel
            measured = None if panel.measured is None else panel.measured[self.time]
            drawing = self.map.draw(panel.values[self.time], panel.scale, measured, point.marked)
            return on_tap(drawing, point.click)

        heading = page.live_text(
            lambda: text.heading(self._panel.title, self._panel.hint), *sources
        )
        plot = page.live_plot(draw, *sources, point.param.time, point.param.marked)
        return card(heading, plot, page.live_text(self._notes, self.view.param.value))

    def _small(self) -> Viewable:
        point, tiles = self.point, SmallMaps(SiteMap(self.maps.targets))

        def tapped(x: float, y: float) -> None:
            time = point.time // PANELS * PANELS + tiles.panel_at(x, y)
            if time < len(self.axis.texts):
                point.time = int(time)

        def draw() -> hv.Overlay:
            panel, (page, tile) = self._panel, divmod(point.time, PANELS)
            some = slice(page * PANELS, (page + 1) * PANELS)
            titles = self.axis.texts[some].tolist()
            return on_tap(tiles.draw(panel.values[some], titles, panel.scale, tile, ()), tapped)

        plot = self.page.live_plot(draw, "limit", point.param.time, self.layer.param.value)
        hint = "Twelve times on one colour scale. The slider turns to others."
        return card("Maps over time", plot, hint=hint)
