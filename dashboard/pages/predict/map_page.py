"""Map: the choice of models, places and times, and what becomes of the results."""

from pathlib import Path

import panel as pn
import param
from panel.viewable import Viewable

from dashboard.pages.predict.point import Point
from dashboard.pages.predict.predicting import Predicting
from dashboard.pages.predict.views import Views
from dashboard.plots.site_map import SiteMap
from dashboard.plots.surface import stations_map
from dashboard.state.mapping import OWN_SITES, Maps, Request, opened
from dashboard.widgets import text
from dashboard.widgets.clicks import on_tap
from dashboard.widgets.drop_zone import DropZone
from dashboard.widgets.layout import button, card, choice, column, entry, row, sidebar
from engine import KrigeboardError
from engine.data.steps import format_times
from engine.errors import listing
from engine.geography.regions import Region, countries_of
from engine.io.predictions import write_chunks
from engine.io.sources import Source
from engine.mapping.grids import SITES
from engine.mapping.predictor import Progress

_NONE, _AROUND = "No other model", "Around the sites"
_AT_SITES = "At the sites themselves"
_STALE = "These maps are stale: the model or the settings have changed. Press Predict again."
_FORMATS = {"NetCDF": "nc", "GeoTIFF": "tif", "CSV": "csv"}


class _State(param.Parameterized):
    maps: Maps | None = param.Parameter()
    covariates: tuple[Source, ...] = param.Parameter(())


class MapPage(Predicting):
    """A sidebar of settings, three maps, and the series at a clicked point."""

    title = "Map"

    def build(self) -> Viewable:
        self.set_up()
        self.state = _State()
        self._views: Views | None = None
        self._places: dict[str, str | Region | Source] = {
            _AROUND: SITES,
            _AT_SITES: OWN_SITES,
            **{name: name for name in countries_of(self.data)[:12]},
        }
        self._is_grid = SiteMap(self.data).raster is not None
        self.other, self.where = (
            choice("Compare with", [_NONE]),
            choice(
                "Where",
                list(self._places),
                value=_AT_SITES if self._is_grid else _AROUND,
            ),
        )
        self.size, self.start, self.end = entry("Cell size (km)"), entry("From"), entry("To")
        self.size.placeholder = "Automatic"
        ends = format_times(self.data["time"].values[[0, -1]], self.units.step)
        self.start.value, self.end.value = self._whole = [str(e).replace("T", " ") for e in ends]
        self._body, self._shelf = column(scroll=True), pn.Column(sizing_mode="stretch_width")
        fields = (self.model, self.other, self.where, self.size, self.start, self.end)
        status = self.live_text(
            self._status,
            "candidates",
            self.task.param.error,
            self.task.param.doing,
            *(self.state.param[name] for name in ("maps", "covariates")),
            *(field.param.value for field in fields),
        )
        self.follow(self._offer_others, "candidates", self.model.param.value)
        self.follow(self._show_size, self.where.param.value)
        self.follow(self._share_surface, "limit")
        self._offer_others()
        self._show_size()
        settings = self._sidebar()
        self._show()
        return row(settings, column(status, self._body))

    def _sidebar(self) -> Viewable:
        state = self.state
        drop = DropZone(
            self._received,
            self.store.complain,
            label="Add a GeoJSON region, a list of places or covariates",
            sizing_mode="stretch_width",
            margin=0,
        )
        files = self.live_text(
            lambda: text.paragraph(
                f"Covariates from {listing(file.name for file in state.covariates)}."
                * bool(state.covariates),
                "hint",
            ),
            state.param.covariates,
        )
        forget = button("Forget", lambda: setattr(state, "covariates", ()), variant="text")
        supplied = row(files, forget, share=None)
        supplied.visible = False
        self.follow(
            lambda: setattr(supplied, "visible", bool(state.covariates)), state.param.covariates
        )
        self._exports = {
            label: button(
                label, lambda ending=ending: self._export(ending), sizing_mode="stretch_width"
            )
            for label, ending in _FORMATS.items()
        }
        return sidebar(
            self.model,
            self.other,
            self.where,
            row(self.size, self.limit_entry(None), share=None),
            row(self.start, self.end, share=None),
            self.run_controls("Predict", self._predict),
            drop,
            supplied,
            text.pane(text.heading("Export", "Every time, or the average while that is shown.")),
            row(*self._exports.values(), share=None),
            self._shelf,
            width=280,
        )

    @property
    def request(self) -> Request:
        """What the sidebar says."""
        models, period = self.models, [self.start.value.strip(), self.end.value.strip()]
        names = dict.fromkeys(n for n in (self.model.value, self.other.value) if n in models)
        start, end = ("", "") if period == self._whole else period
        return Request(
            tuple(models[name] for name in names),
            self._places[self.where.value],
            self.size.value.strip(),
            start,
            end,
            self.state.covariates,
        )

    def _offer_others(self) -> None:
        names = [_NONE, *(name for name in self.models if name != self.model.value)]
        value = self.other.value if self.other.value in names else _NONE
        self.other.param.update(options=names, value=value)

    def _show_size(self) -> None:
        places = self._places[self.where.value]
        self.size.disabled = isinstance(places, Source) or places == OWN_SITES

    def _status(self) -> str:
        maps = self.state.maps
        is_stale = maps is not None and maps.request != self.request and not self.task.doing
        return text.paragraph(self.task.error, "error") or text.paragraph(
            _STALE * is_stale, "warning"
        )

    def _received(self, sources: list[Source]) -> None:
        def take(found: list[Region | Source | None]) -> None:
            for source, place in zip(sources, found, strict=True):
                if place is None:
                    others = (file for file in self.state.covariates if file.name != source.name)
                    self.state.covariates = (*others, source)
                else:
                    self._places[source.name] = place
                    self.where.param.update(options=list(self._places), value=source.name)
                    self.where.param.trigger("value")

        self.task.start("Reading", lambda _: [opened(source) for source in sources], take)

    def _predict(self) -> None:
        request = self.request
        fits = self.fitter(request.models)

        def work(report: Progress) -> Maps:
            return Maps.make(request, self.data, fits(), report)

        def done(maps: Maps) -> None:
            self.state.maps = maps
            try:
                self._show()
            except KrigeboardError as error:
                self.store.complain(error)
            self._share_surface()

        self.task.start("Predicting", work, done)

    def _share_surface(self) -> None:
        """Places that are no grid make no map for the presentation."""
        maps = self.state.maps
        if maps is None or self.store.data is not self.data:
            return
        if maps.cell_size or (self._is_grid and maps.request.where == OWN_SITES):
            self.store.surface = maps.layers[0].results(self.store.limit, average=True)

    def _show(self) -> None:
        maps, self._shelf.objects = self.state.maps, []
        for label, export in self._exports.items():
            export.disabled = maps is None or (label == "GeoTIFF" and not maps.cell_size)

        def cards() -> list[Viewable]:
            point = Point(self, maps, lambda: self.request)
            if maps is not None:
                self._views = Views(self, maps, point)
                return self._views.rows()
            plot = self.live_plot(
                lambda: on_tap(stations_map(self.data, point.marked), point.click),
                point.param.marked,
            )
            hint = "Press Predict for maps, or click anywhere for the series at that point."
            return [card("Sites", plot, hint=hint, share=5), point.card()]

        self.renew(self._body, cards)

    def _export(self, ending: str) -> None:
        assert self.state.maps is not None
        assert self._views is not None
        layer, limit, average = self.state.maps.layers[0], self.store.limit, self._views.is_average

        def write(path: Path, report: Progress) -> None:
            write_chunks(layer.predictor, layer.chunks, path, limit, average, layer.name, report)

        self.export(f"{'average' if average else 'predictions'}.{ending}", write, self._shelf)
