"""Map: the choice of models, places and times, and what becomes of the results."""

from dataclasses import replace
from pathlib import Path

import panel as pn
import param
from panel.viewable import Viewable

from dashboard.pages.predict.point import Point
from dashboard.pages.predict.predicting import Predicting
from dashboard.pages.predict.views import Views
from dashboard.plots.maps.raster import Raster
from dashboard.plots.maps.surface import stations_map
from dashboard.state.mapping import OWN_SITES, Maps, Request, opened
from dashboard.widgets import text
from dashboard.widgets.clicks import on_tap
from dashboard.widgets.drop_zone import DropZone
from dashboard.widgets.forms import AUTOMATIC
from dashboard.widgets.layout import button, card, choice, column, entry, row, sidebar
from engine import InputError, KrigeboardError
from engine.analysis.answer import Answer, best_mappable
from engine.analysis.brief import Brief
from engine.data.steps import format_times
from engine.errors import listing
from engine.geography.regions import Region, countries_of
from engine.io.sources import Source
from engine.io.writing.predictions import write_chunks
from engine.mapping.areas import SITES
from engine.mapping.needs import MissingCovariateError
from engine.mapping.predictor import Progress
from engine.numerics.arrays import Array

_NONE, _AROUND = "No other model", "Around the sites"
_AT_SITES = "At the sites themselves"
_STALE = "These maps are stale: the model or the settings have changed. Press Predict again."
_FORMATS = {"NetCDF": "nc", "GeoTIFF": "tif", "CSV": "csv"}


class _State(param.Parameterized):
    maps: Maps | None = param.Parameter()


class MapPage(Predicting):
    """A sidebar of settings, one large map, its highest places and a clicked point's series."""

    title = "Map"

    def build(self) -> Viewable:
        self.set_up()
        self.state = _State()
        self._views: Views | None = None
        self._places: dict[str, str | Region | Source | None] = {
            AUTOMATIC: None,
            _AROUND: SITES,
            _AT_SITES: OWN_SITES,
            **{name: name for name in countries_of(self.data)[:12]},
        }
        self._is_grid = Raster.is_grid(self.data)
        self.other, self.where = (
            choice("Compare with", [_NONE]),
            choice(
                "Where",
                list(self._places),
                value=_AT_SITES if self._is_grid else AUTOMATIC,
            ),
        )
        self.size, self.start, self.end = entry("Cell size (km)"), entry("From"), entry("To")
        self.size.placeholder = "Automatic"
        self.start.value, self.end.value = self._whole = self._texts(Brief().times(self.data))
        self._body, self._shelf = column(scroll=True), pn.Column(sizing_mode="stretch_width")
        fields = (self.model, self.other, self.where, self.size, self.start, self.end)
        status = self.live_text(
            self._status,
            "candidates",
            self.task.param.error,
            self.task.param.doing,
            "covariates",
            self.store.task.param.error,
            self.state.param.maps,
            *(field.param.value for field in fields),
        )
        self.follow(self._offer_others, "candidates", self.model.param.value)
        self.follow(self._show_size, self.where.param.value)
        self.follow(self._take_answer, "answer")
        self._offer_others()
        self._show_size()
        settings = self._sidebar()
        self._take_answer()
        if self.state.maps is None:
            self._show()
        return row(settings, column(self.progress(self.store.task), status, self._body))

    def _take_answer(self) -> None:
        """Show what "Find the best model" has made, with the settings that make the same."""
        answer, maps = self.store.answer, self.state.maps
        if answer is None or answer.predictions is None:
            return
        if maps is not None and maps.layers[0] is answer.predictions:
            return
        is_forecast, period = answer.brief.question == "forecast", self._whole
        if is_forecast:
            period = self._texts(answer.predictions.predictor.targets["time"].values)
        self.where.value = _AT_SITES if is_forecast else AUTOMATIC
        self.other.value, self.size.value = _NONE, ""
        self.start.value, self.end.value = period
        if answer.name in self.models:
            self.model.value = answer.name
        request = replace(self.request, models=(answer.model,))
        remarks = tuple(
            check for check in answer.remarks if check.kind in ("reliability", "period", "stand_in")
        )
        self.state.maps = Maps(request, (answer.predictions,), remarks)
        self._show()

    def _texts(self, times: Array) -> list[str]:
        """The first and the last time."""
        return [str(end).replace("T", " ") for end in format_times(times[[0, -1]], self.units.step)]

    def _sidebar(self) -> Viewable:
        store = self.store
        drop = DropZone(
            self._received,
            self.store.complain,
            label="Add a GeoJSON region, a list of places or covariates",
            sizing_mode="stretch_width",
            margin=0,
        )
        files = self.live_text(
            lambda: text.paragraph(
                f"Covariates from {listing(file.name for file in store.covariates)}."
                if store.covariates
                else "",
                "hint",
            ),
            "covariates",
        )
        forget = button("Forget", lambda: setattr(store, "covariates", ()), variant="text")
        supplied = row(files, forget, share=None)
        supplied.visible = False
        self.follow(lambda: setattr(supplied, "visible", bool(store.covariates)), "covariates")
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
            *self.official_limits(),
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
            self.store.covariates,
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
        return text.paragraph(self.task.error or self.store.task.error, "error") or text.paragraph(
            _STALE if is_stale else "", "warning"
        )

    def _received(self, sources: list[Source]) -> None:
        def take(found: list[Region | Source | None]) -> None:
            for source, place in zip(sources, found, strict=True):
                if place is None:
                    others = (file for file in self.store.covariates if file.name != source.name)
                    self.store.covariates = (*others, source)
                else:
                    self._places[source.name] = place
                    self.where.param.update(options=list(self._places), value=source.name)
                    self.where.param.trigger("value")

        self.task.start("Reading", lambda _: [opened(source) for source in sources], take)

    def _predict(self) -> None:
        request = self.request
        fits = self.fitter(request.models)

        def work(report: Progress) -> Maps:
            try:
                return Maps.make(request, self.data, fits(), report)
            except MissingCovariateError as error:
                raise InputError(f"{error} {self._alternative()}") from None

        def done(maps: Maps) -> None:
            self.state.maps = maps
            try:
                self._show()
            except KrigeboardError as error:
                self.store.complain(error)
            self._share_surface()

        self.task.start("Predicting", work, done)

    def _alternative(self) -> str:
        """A sentence that offers the best validated model that needs nothing more."""
        store, run, name = self.store, self.store.run, None
        if run is not None and run.data is self.data and run.validation.complete:
            name = best_mappable(run.validation, store.score, store.fitter())
        if name is not None:
            return f"The best model that can be mapped without it is {name}."
        return '"Find the best model" looks only at models that can be mapped.'

    def _share_surface(self) -> None:
        """Places that are no grid make no map for the presentation."""
        maps = self.state.maps
        if maps is None or self.store.data is not self.data:
            return
        if maps.cell_size or (self._is_grid and maps.request.where == OWN_SITES):
            request = maps.request
            self.store.adopt(
                Answer.of_map(request.brief, self.data, request.models[0], maps.layers[0])
            )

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
