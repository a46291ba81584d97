"""The maps of a result: of one time, of the average, or many small ones; or two models'."""

from dataclasses import dataclass

import holoviews as hv
import numpy as np
from bokeh.models import DataRange1d
from panel.viewable import Viewable

from dashboard.pages.predict.point import Point
from dashboard.pages.predict.predicting import Predicting
from dashboard.plots.colours import Scale
from dashboard.plots.frame import with_unit
from dashboard.plots.small_maps import PANELS, SmallMaps
from dashboard.plots.surface import SurfaceMap, scale_for
from dashboard.plots.time_axis import TimeAxis
from dashboard.state.mapping import OWN_SITES, Layer, Maps, measured_at
from dashboard.widgets import text
from dashboard.widgets.clicks import on_tap
from dashboard.widgets.layout import at_least, card, choice, column, row
from dashboard.widgets.player import time_player
from engine.arrays import Floats, mean_along
from engine.data.units import format_number
from engine.errors import counted
from engine.io.sources import Source
from engine.mapping.predictor import NO_UNCERTAINTY

EACH, AVERAGE, SMALL = "One time", "Period average", "Small multiples"
# Hints keep to one line, so that the three maps have one size and one scale.
_NO_LIMIT, _NOT_STATED = "Enter a limit to see it.", "This model states no uncertainty."
_MOST_LISTED = 200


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
        is_grid = bool(maps.cell_size) or maps.request.where == OWN_SITES
        self.map = SurfaceMap(targets, data, outside, is_grid)
        self.measured = measured_at(data, targets["time"].values)
        own = data["time"].values
        self.is_beyond = (targets["time"].values < own[0]) | (targets["time"].values > own[-1])
        several = len(self.axis.texts) > 1
        self.view = choice("Show", [AVERAGE, EACH, SMALL] if several else [EACH], width=170)
        self._panels: dict[tuple[float | None, bool], list[Panel]] = {}

    @property
    def is_average(self) -> bool:
        """Whether the period's average is shown."""
        return bool(self.view.value == AVERAGE)

    def rows(self) -> list[Viewable]:
        """The choice of view with the player, the maps and the series."""
        page, point, count = self.page, self.point, len(self.axis.texts)
        player, body = time_player(count, 0), column(share=6)
        player.param.update(align="center", interval=700, visible=count > 1)
        player.param.watch(lambda event: setattr(point, "time", event.new), "value")
        is_small: bool | None = None

        def moved() -> None:
            player.value = point.time
            if self.is_average:
                self.view.value = EACH

        def arrange() -> None:
            nonlocal is_small
            if is_small != (self.view.value == SMALL):
                is_small = self.view.value == SMALL
                page.renew(body, lambda: [self._small() if is_small else self._three()])

        page.follow(moved, point.param.time)
        page.follow(arrange, self.view.param.value)
        arrange()
        sources = (self.view.param.value, point.param.time)
        when = page.live_text(self._when, *sources, align="center")
        notes = page.live_text(self._notes, self.view.param.value)
        top = row(self.view, when, player, share=None)
        listed = [self._listed()] if isinstance(self.maps.request.where, Source) else []
        return [top, at_least(body, 300), notes, at_least(row(*listed, point.card(), share=3), 225)]

    def _listed(self) -> Viewable:
        def write() -> str:
            time, ids = 0 if self.is_average else self.point.time, self.maps.targets["site"].values
            panels = [panel for panel in self.panels if np.isfinite(panel.values).any()]
            rows = [
                [site, *(format_number(panel.values[time, at]) for panel in panels)]
                for at, site in enumerate(ids[:_MOST_LISTED])
            ]
            labels = [
                panel.title if self.maps.layers[1:] else panel.scale.label for panel in panels
            ]
            rest = f"These are the first {_MOST_LISTED}. Export for all." * (
                len(ids) > _MOST_LISTED
            )
            table = text.table(rows, header=["Place", *labels], numbers=[1, 2, 3])
            return table + text.paragraph(rest, "hint")

        sources = ("limit", self.view.param.value, self.point.param.time)
        table = self.page.live_text(write, *sources, css_classes=["places"])
        return card("Places", column(table, scroll=True), share=2)

    def _when(self) -> str:
        maps, time = self.maps, self.point.time
        places = maps.targets.sizes["site"]
        where = counted(places, "cell" if maps.cell_size else "place")
        where += f" of {maps.cell_size:g} km" if maps.cell_size else ""
        when = self.axis.texts[time] + ", outside the data's period" * bool(self.is_beyond[time])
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
        key += ", or their range of a covariate" * any(
            layer.predictor.needed for layer in self.maps.layers
        )
        return text.paragraph(" ".join([*[key + "."] * (self.view.value != SMALL), *notes]), "hint")

    @property
    def panels(self) -> list[Panel]:
        """The three maps, for the view and the limit as they are now."""
        limit, average = key = self.page.store.limit, self.is_average
        if key not in self._panels:
            self._panels = {old: kept for old, kept in self._panels.items() if old[0] == limit}
            measured = mean_along(self.measured, 0)[None] if average else self.measured
            make = self._compared if self.maps.layers[1:] else self._single
            self._panels[key] = make(limit, average, measured)
        return self._panels[key]

    def _table(self, layer: Layer, variable: str, limit: float | None, average: bool) -> Floats:
        results = layer.results(limit, average)
        values = results[variable] if variable in results else results["mean"] * np.nan
        return np.atleast_2d(values.values)

    def _single(self, limit: float | None, average: bool, measured: Floats) -> list[Panel]:
        layer, what = self.maps.layers[0], "the average" if average else "a measurement"
        bound = "" if limit is None else f"{limit:g} {self.page.unit}".strip()
        words = {
            "mean": ("Prediction", f"By {layer.name}."),
            "standard_error": ("Standard error", "The typical size of its error."),
            "exceedance": (
                "Probability of exceeding",
                f"That {what} is above {bound}." if bound else _NO_LIMIT,
            ),
        }
        panels = []
        for variable, (title, hint) in words.items():
            values, is_mean = self._table(layer, variable, limit, average), variable == "mean"
            hint = hint if is_mean or layer.predictor.has_uncertainty else _NOT_STATED
            scale = scale_for(variable, values, self.page.data, limit)
            panels.append(Panel(title, hint, values, scale, measured if is_mean else None))
        return panels

    def _compared(self, limit: float | None, average: bool, measured: Floats) -> list[Panel]:
        one, other = self.maps.layers
        first, second = (self._table(layer, "mean", limit, average) for layer in (one, other))
        scale = scale_for("mean", np.append(first, second), self.page.data)
        apart = Scale.around_zero(with_unit("Difference", self.page.unit), first - second, 0.005)
        return [
            Panel(one.name, "Prediction.", first, scale, measured),
            Panel(other.name, "Prediction, in the same colours.", second, scale, measured),
            Panel("Difference", "The first less the second.", first - second, apart),
        ]

    def _three(self) -> Viewable:
        page, point, ranges = self.page, self.point, (DataRange1d(), DataRange1d())
        sources = ("limit", self.view.param.value)

        def one(number: int) -> Viewable:
            def draw() -> hv.Overlay:
                panel, time = self.panels[number], 0 if self.is_average else point.time
                measured = None if panel.measured is None else panel.measured[time]
                values = panel.values[time]
                drawing = self.map.draw(values, panel.scale, measured, point.marked, ranges)
                return on_tap(drawing, point.click)

            def heading() -> str:
                return text.heading(self.panels[number].title, self.panels[number].hint)

            plot = page.live_plot(draw, *sources, point.param.time, point.param.marked)
            return card(page.live_text(heading, *sources, min_height=40), plot)

        return row(*map(one, range(3)))

    def _small(self) -> Viewable:
        point, tiles = self.point, SmallMaps(self.map.places)
        shown = choice("Of", {panel.title: at for at, panel in enumerate(self.panels)}, width=220)

        def tapped(x: float, y: float) -> None:
            if (time := point.time // PANELS * PANELS + tiles.panel_at(x, y)) < len(
                self.axis.texts
            ):
                point.time = int(time)

        def draw() -> hv.Overlay:
            panel, (page, tile) = self.panels[shown.value], divmod(point.time, PANELS)
            some = slice(page * PANELS, (page + 1) * PANELS)
            titles = self.axis.texts[some].tolist()
            return on_tap(tiles.draw(panel.values[some], titles, panel.scale, tile, ()), tapped)

        plot = self.page.live_plot(draw, "limit", point.param.time, shown.param.value)
        hint = "Twelve times on one colour scale. The slider turns to others."
        return card("Maps over time", plot, hint=hint, controls=(shown,))
