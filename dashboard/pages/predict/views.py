"""The map of a result, layer by layer: of the average, of one time, or as many small ones."""

from collections.abc import Callable
from dataclasses import dataclass

import holoviews as hv
import numpy as np
from panel.viewable import Viewable

from dashboard.control_names import name_controls
from dashboard.pages.predict.places import places_table, towns_and_sites_table
from dashboard.pages.predict.point import PointCard
from dashboard.pages.predict.predicting import PredictPage
from dashboard.plots.colours import ColourScale
from dashboard.plots.frame import with_unit
from dashboard.plots.maps.animation import animation_gif
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.maps.small_multiples import PANELS, SmallMultiples
from dashboard.plots.maps.surface import SurfaceMap, scale_for
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.state.mapping import MapResult, observed_at
from dashboard.widgets import text
from dashboard.widgets.clicks import on_tap
from dashboard.widgets.layout import card, column, dropdown, row, with_min_height
from dashboard.widgets.player import time_player
from dashboard.wording import count_warning, length_text
from engine.analysis.places import measured_sites
from engine.analysis.words import steps_in_words
from engine.data.dataset import is_timeless
from engine.errors import InputError, counted
from engine.io.sources import Source
from engine.mapping.predictor import NO_UNCERTAINTY, Progress
from engine.mapping.surface import PredictedSurface
from engine.numerics.arrays import Floats, mean_along

EACH, AVERAGE, SMALL = "One time", "Period average", "Small multiples"
_NO_LIMIT, _NOT_STATED = "Enter a limit to see it.", "This model states no uncertainty."


@dataclass(frozen=True)
class MapLayer:
    """A map's values by (time, place), and what the sites measured, if it shows that."""

    title: str
    hint: str
    values: Floats
    scale: ColourScale
    measured: Floats | None = None


class MapViews:
    """The cards for one result. `by_time` is the same with any times between the steps.

    They open on `layer`, if the result has it.
    """

    def __init__(
        self,
        page: PredictPage,
        maps: MapResult,
        by_time: MapResult,
        point: PointCard,
        layer: str = "",
    ) -> None:
        self.page, self.point, self._at_steps, self._by_time = page, point, maps, by_time
        targets, data = by_time.targets, page.data
        self.axis = TimeAxis.of(targets)
        outside = np.any([layer.predictor.extrapolated for layer in maps.layers], axis=0)
        self.map = SurfaceMap(targets, data, outside, not isinstance(maps.request.where, Source))
        self.measured = observed_at(data, targets["time"].values)
        own = data["time"].values
        self.is_beyond = (targets["time"].values < own[0]) | (targets["time"].values > own[-1])
        several = len(self.axis.texts) > 1
        self.view = dropdown(
            "Show",
            [AVERAGE, EACH, SMALL] if several else [EACH],
            value=AVERAGE if several and by_time is maps else EACH,
            width=160,
            visible=not page.is_survey,
        )
        self.layer = dropdown("Layer", [layer], width=210)
        self._panels: dict[tuple[float | None, bool], dict[str, MapLayer]] = {}
        self._offer_layers()

    @property
    def is_average(self) -> bool:
        """Whether the period's average is shown."""
        return bool(self.view.value == AVERAGE)

    @property
    def maps(self) -> MapResult:
        """The result that the view shows."""
        return self._at_steps if self.is_average else self._by_time

    def animation(self) -> Callable[[Progress], bytes]:
        """A function for a thread that makes a GIF of the layer over time."""
        limit = self.page.store.limit
        chosen = "exceedance" if self.layer.value == "times_above" else self.layer.value
        make = self._compared if self._by_time.layers[1:] else self._single

        def work(report: Progress) -> bytes:
            layer = make(self._by_time, limit, False, self.measured)[chosen]
            if np.isnan(layer.values).all():
                raise InputError(f"This layer is empty. {layer.hint}")
            title, times = f"{layer.title}. {layer.hint}", self.axis.texts.tolist()
            return animation_gif(
                self.map, layer.values, layer.scale, times, title, layer.measured, report
            )

        return work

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
        return [top, with_min_height(row(body, beside), 470)]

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
        where += f" of {length_text(maps.cell_size)}" if maps.cell_size else ""
        if is_timeless(self.page.data):
            return text.paragraph(where, "hint")
        when = self.axis.texts[time] + (
            ", outside the data's period" if self.is_beyond[time] else ""
        )
        if (
            self.view.value == EACH
            and self._by_time.targets["time"].values[time]
            not in self._at_steps.targets["time"].values
        ):
            where += ", between time steps"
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
        checks = [note for layer in self.maps.layers for note in layer.predictor.interval_notes]
        warnings = [note for note in notes if note.endswith(tuple(checks))]
        others = [name_controls(note) for note in notes if note not in (*said, *warnings)]
        return (
            text.paragraph(" ".join([*warnings, self._count_warning()]).strip(), "warning")
            + text.paragraph(" ".join([f"{key}.", *remarks]), "hint")
            + text.disclosure("Notes", others)
        )

    def _count_warning(self) -> str:
        maps, data = self.maps, self.page.data
        if self.layer.value != "times_above" or not maps.cell_size or not self.is_average:
            return ""
        times = maps.request.brief.times(data)
        within = data.isel(time=np.isin(data["time"].values, times))
        if not within.sizes["time"]:
            return ""
        sites = measured_sites(within, self.page.store.limit)
        expected = float(mean_along(self._panel.values[0], 0))
        return count_warning(expected, sites, len(times), steps_in_words(data))

    @property
    def panels(self) -> dict[str, MapLayer]:
        """The layers, for the view and the limit as they are now."""
        limit, average = key = self.page.store.limit, self.is_average
        if key not in self._panels:
            self._panels = {old: kept for old, kept in self._panels.items() if old[0] == limit}
            measured = mean_along(self.measured, 0)[None] if average else self.measured
            make = self._compared if self.maps.layers[1:] else self._single
            self._panels[key] = make(self.maps, limit, average, measured)
        return self._panels[key]

    def _table(
        self, layer: PredictedSurface, variable: str, limit: float | None, average: bool
    ) -> Floats:
        results = layer.results(limit, average)
        values = results[variable] if variable in results else results["mean"] * np.nan
        return np.atleast_2d(values.values)

    def _single(
        self, maps: MapResult, limit: float | None, average: bool, measured: Floats
    ) -> dict[str, MapLayer]:
        layer, data = maps.layers[0], self.page.data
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
            scale = self._marking_stations(scale, measured) if is_mean else scale
            panels[variable] = MapLayer(title, hint, values, scale, measured if is_mean else None)
        return panels

    def _compared(
        self, maps: MapResult, limit: float | None, average: bool, measured: Floats
    ) -> dict[str, MapLayer]:
        one, other = maps.layers
        first, second = (self._table(layer, "mean", limit, average) for layer in (one, other))
        scale = scale_for("mean", np.append(first, second), self.page.data)
        scale = self._marking_stations(scale, measured)
        apart = ColourScale.around_zero(
            with_unit("Difference", self.page.unit), first - second, 0.005
        )
        return {
            "difference": MapLayer(
                "Difference",
                f"{one.name} − {other.name}: red where the first is higher.",
                first - second,
                apart,
            ),
            "first": MapLayer(one.name, "Prediction.", first, scale, measured),
            "second": MapLayer(
                other.name, "Prediction, in the same colours.", second, scale, measured
            ),
        }

    def _marking_stations(self, scale: ColourScale, measured: Floats) -> ColourScale:
        """Marked for all times at once, so that the colour bar stays still while the map plays."""
        return scale.marking(measured if self.map.shows_stations else None)

    @property
    def _panel(self) -> MapLayer:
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
        return card(heading, plot, page.live_text(self._notes, *sources))

    def _small(self) -> Viewable:
        point, tiles = self.point, SmallMultiples(SiteMap(self._by_time.targets))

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
