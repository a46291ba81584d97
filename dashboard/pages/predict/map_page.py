"""Map: the choice of models, places and times, and what becomes of the results."""

from dataclasses import replace
from pathlib import Path

import panel as pn
import param
import xarray as xr
from panel.viewable import Viewable

from dashboard.pages.predict.between import parts_offered, subdivided_maps
from dashboard.pages.predict.point import PointCard
from dashboard.pages.predict.predicting import PredictPage
from dashboard.pages.predict.saved import SavedMap, restore_grid
from dashboard.pages.predict.views import MapViews
from dashboard.plots.maps.raster import Raster
from dashboard.plots.maps.surface import stations_map
from dashboard.state.mapping import OWN_SITES, MapRequest, MapResult, read_map_upload
from dashboard.state.typed import typed
from dashboard.widgets import text
from dashboard.widgets.clicks import on_tap
from dashboard.widgets.drop_zone import DropZone
from dashboard.widgets.forms import AUTOMATIC
from dashboard.widgets.layout import button, card, column, dropdown, row, sidebar, text_input
from engine import InputError, KrigeboardError
from engine.analysis.answer import Answer, best_mappable
from engine.analysis.request import AnalysisRequest
from engine.errors import listing
from engine.geography.regions import Region, countries_of
from engine.io.formats.gis.vector_files import with_shapefiles_zipped
from engine.io.sources import Source
from engine.io.writing.predictions import write_chunks
from engine.mapping.areas import SITES
from engine.mapping.covariates import MissingCovariateError
from engine.mapping.predictor import Progress

_NONE, _AROUND = "No other model", "Around the sites"
_AT_SITES = "At the sites themselves"
_STALE = "These maps are stale: the model or the settings have changed. Press Predict again."
_FORMATS = {"NetCDF": "nc", "GeoTIFF": "tif", "CSV": "csv"}


class _MapState(param.Parameterized):
    maps: MapResult | None = typed(param.Parameter())


class MapPage(PredictPage):
    """A sidebar of settings, one large map, its highest places and a clicked point's series."""

    title = "Map"

    def build(self) -> Viewable:
        self.set_up()
        self.state = _MapState()
        self._views: MapViews | None = None
        # The map of an opened study, which is shown until another is made, and its request.
        self._saved: tuple[xr.Dataset, MapRequest] | None = None
        self._layer = dropdown("Layer", [""])  # the latest list of layers
        # The maps with any times between the steps, and how many they have to a step.
        self._by_time: tuple[MapResult | None, int] = None, 1
        self._places: dict[str, str | Region | Source | None] = {
            AUTOMATIC: None,
            _AROUND: SITES,
            _AT_SITES: OWN_SITES,
            **{name: name for name in countries_of(self.data)[:12]},
        }
        self._is_grid = Raster.is_grid(self.data)
        self.other = dropdown("Compare with", [_NONE])
        self.where = dropdown(
            "Where",
            list(self._places),
            value=_AT_SITES if self._is_grid else AUTOMATIC,
        )
        self.size, self.start, self.end = (
            text_input("Cell size (km)"),
            text_input("From"),
            text_input("To"),
        )
        self.size.placeholder = "Automatic"
        self.start.value, self.end.value = self._whole = self.texts(
            AnalysisRequest().times(self.data)
        )
        offered = parts_offered(self.units.step)
        self.parts = dropdown(
            "Times per step", offered, visible=len(offered) > 1 and not self.is_survey
        )
        self._body, self._downloads = column(scroll=True), pn.Column(sizing_mode="stretch_width")
        fields = (self.model, self.other, self.where, self.size, self.start, self.end, self.parts)
        status = self.live_text(
            self._status,
            "candidates",
            self.task.param.error,
            self.task.param.activity,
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
            self._take_saved()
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
            period = self.texts(answer.predictions.predictor.targets["time"].values)
        self.where.value = _AT_SITES if is_forecast else AUTOMATIC
        self.other.value, self.size.value, self.parts.value = _NONE, "", 1
        self.start.value, self.end.value = period
        if answer.name in self.models:
            self.model.value = answer.name
        request = replace(self.request, models=(answer.model,))
        remarks = tuple(
            check for check in answer.remarks if check.kind in ("reliability", "period", "stand_in")
        )
        maps = MapResult(request, (answer.predictions,), remarks)
        self._by_time, self.state.maps = (maps, 1), maps
        self._show()

    def _take_saved(self) -> None:
        """Show the map of an opened study, with the settings that make the same."""
        surface = self.store.surface
        if surface is None or surface.attrs.get("question") == "gaps":
            return
        attrs = surface.attrs
        if "outline" not in attrs:
            self.where.value = _AT_SITES
        restore_grid(surface, self.data, self._places, self.where, self.size)
        period = attrs.get("start") or self._whole[0], attrs.get("end") or self._whole[1]
        if attrs.get("question") == "forecast":
            first, _, last = attrs["period"].partition(" to ")
            period = first, last or first
        self.start.value, self.end.value = period
        if attrs["model"] in self.models:
            self.model.value = attrs["model"]
        self._saved = surface, self.request

    def _sidebar(self) -> Viewable:
        store = self.store
        drop = DropZone(
            self._received,
            self.store.show_error,
            label="Add a region (GeoJSON, shapefile), a list of places or covariates",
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
        narrow = {"sizing_mode": "stretch_width", "sx": {"minWidth": 0, "paddingInline": "2px"}}
        self._exports = {
            label: button(label, lambda ending=ending: self._export(ending), **narrow)
            for label, ending in _FORMATS.items()
        }
        self._animate = button("GIF", self._export_animation, visible=not self.is_survey, **narrow)
        exported = (
            "Every layer."
            if self.is_survey
            else "Every time, or the average while that is shown. GIF animates the layer."
        )
        official = self.official_limits()
        period: list[Viewable] = [self.start, self.end]
        if len(self._whole[0]) <= len("2005-06-01"):  # with a time of day, each needs a whole row
            period = [row(*period, share=None)]
        return sidebar(
            self.model,
            self.other,
            self.where,
            row(self.size, self.parts, share=None),
            *([] if self.is_survey else period),
            row(self.limit_input(112 if official else None), *official, share=None),
            self.run_controls("Predict", self._predict),
            text.pane(text.heading("Export", exported)),
            row(*self._exports.values(), self._animate, share=None),
            self._downloads,
            drop,
            supplied,
            width=280,
        )

    @property
    def request(self) -> MapRequest:
        """What the sidebar says."""
        models, period = self.models, [self.start.value.strip(), self.end.value.strip()]
        names = dict.fromkeys(n for n in (self.model.value, self.other.value) if n in models)
        start, end = ("", "") if period == self._whole else period
        return MapRequest(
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
        asked = self.request, self.parts.value
        is_stale = maps is not None and (maps.request, self._by_time[1]) != asked
        if maps is None and self._saved is not None:
            attrs, request = self._saved[0].attrs, self._saved[1]
            is_stale = request != self.request or not self.is_by_chosen_model(
                attrs["model"], attrs.get("settings")
            )
        is_stale = is_stale and not self.task.activity
        return text.paragraph(self.task.error or self.store.task.error, "error") or text.paragraph(
            _STALE if is_stale else "", "warning"
        )

    def _received(self, sources: list[Source]) -> None:
        sources = with_shapefiles_zipped(sources)

        def take(found: list[Region | Source | None]) -> None:
            for source, place in zip(sources, found, strict=True):
                if place is None:
                    others = (file for file in self.store.covariates if file.name != source.name)
                    self.store.covariates = (*others, source)
                else:
                    self._places[source.name] = place
                    self.where.param.update(options=list(self._places), value=source.name)
                    self.where.param.trigger("value")

        self.task.start("Reading", lambda _: [read_map_upload(source) for source in sources], take)

    def _predict(self) -> None:
        request, parts = self.request, self.parts.value
        fits, first = self.fitter(request.models), 1 if parts == 1 else 1 / (1 + parts)

        def work(report: Progress) -> tuple[MapResult, MapResult]:
            try:
                maps = MapResult.make(request, self.data, fits(), lambda done: report(first * done))
            except MissingCovariateError as error:
                raise InputError(f"{error} {self._alternative()}") from None
            return maps, subdivided_maps(
                maps, parts, lambda done: report(first + (1 - first) * done)
            )

        def done(made: tuple[MapResult, MapResult]) -> None:
            self._by_time, self.state.maps = (made[1], parts), made[0]
            try:
                self._show()
            except KrigeboardError as error:
                self.store.show_error(error)
            self._share_surface()

        self.task.start("Predicting", work, done)

    def _alternative(self) -> str:
        """A sentence that offers the best validated model that needs nothing more."""
        store, run, name = self.store, self.store.run, None
        if run is not None and run.data is self.data and run.validation.complete:
            name = best_mappable(run.validation, store.score, store.fitter())
        if name is not None:
            return f"The best model that can be mapped without it is {name}."
        return (
            "Or take it out of the model's settings, under Models. "
            '"Find the best model" looks only at models that can be mapped.'
        )

    def _share_surface(self) -> None:
        """Places that are no grid make no map for the presentation."""
        maps = self.state.maps
        if maps is None or self.store.data is not self.data:
            return
        if maps.cell_size or (self._is_grid and maps.request.where == OWN_SITES):
            request = maps.request
            self.store.set_answer(
                Answer.of_map(request.brief, self.data, request.models[0], maps.layers[0])
            )

    def _show(self) -> None:
        maps, self._downloads.objects = self.state.maps, []
        for label, export in self._exports.items():
            export.disabled = maps is None or (label == "GeoTIFF" and not maps.cell_size)
        self._animate.disabled = maps is None or maps.targets.sizes["time"] < 2

        def cards() -> list[Viewable]:
            point = PointCard(self, maps, lambda: self.request, *self._by_time)
            if maps is not None:
                by_time = self._by_time[0] or maps
                self._views = MapViews(self, maps, by_time, point, self._layer.value)
                self._layer = self._views.layer
                return self._views.rows()
            if self._saved is not None:
                saved = SavedMap(self, self._saved[0], point)
                self._layer = saved.layer
                return saved.rows()
            plot = self.live_plot(
                lambda: on_tap(stations_map(self.data, point.marked), point.click),
                point.param.marked,
            )
            result = "prediction" if self.is_survey else "series"
            hint = f"Press Predict for maps, or click anywhere for the {result} at that point."
            return [card("Sites", plot, hint=hint, share=5), point.card()]

        self.renew(self._body, cards)

    def _export(self, ending: str) -> None:
        assert self._views is not None
        layer, limit, average = self._views.maps.layers[0], self.store.limit, self._views.is_average

        def write(path: Path, report: Progress) -> None:
            write_chunks(layer.predictor, layer.chunks, path, limit, average, layer.name, report)

        self.export(f"{'average' if average else 'predictions'}.{ending}", write, self._downloads)

    def _export_animation(self) -> None:
        assert self._views is not None
        make = self._views.animation()
        self.export("map.gif", lambda path, report: path.write_bytes(make(report)), self._downloads)
