"""What the views Areas and Change share: the areas and weights, and a map beside a table."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

import panel as pn
import xarray as xr
from panel.viewable import Viewable

from dashboard.control_names import name_controls
from dashboard.pages.predict.area_request import AreaRequest, holds_polygons, outlines_with_sites
from dashboard.pages.predict.predicting import PredictPage
from dashboard.plots.maps.aggregates import AggregateMap
from dashboard.report.aggregates import area_table
from dashboard.widgets import text
from dashboard.widgets.drop_zone import DropZone
from dashboard.widgets.layout import button, card, column, dropdown, row, sidebar, with_min_height
from engine import Fit
from engine.io.formats.gis.vector_files import with_shapefiles_zipped
from engine.io.sources import Source
from engine.io.writing.aggregates import write_aggregates
from engine.mapping.predictor import Progress

NO_AREAS, _NO_WEIGHTS = "None yet", "None: all places alike"
_BUNDLED, _SAVED_FILE = "Countries or states with sites", "A file (add it again)"
_STALE = "This is stale: the model or the settings have changed. Press Predict again."
_MAX_LISTED = 500


class AggregatePage(PredictPage):
    """The base of those views. Each shows one field of the store, which a study saves."""

    field: ClassVar[str]
    # What to do, while there is nothing to show.
    invitation: ClassVar[str]
    # The name of the choice of no areas, if the view can do without.
    without_areas: ClassVar[str] = ""

    def settings(self) -> list[Viewable]:
        """The view's own controls."""
        raise NotImplementedError

    def restore(self, result: xr.Dataset) -> None:
        """Enter the periods of a result from an opened study."""
        raise NotImplementedError

    def work(self, request: AreaRequest) -> Callable[[Fit, Progress], xr.Dataset]:
        """A function for a thread that answers the settings as they are now."""
        raise NotImplementedError

    def layers(self, result: xr.Dataset) -> dict[str, tuple[str, str]]:
        """The title and the hint of each layer."""
        raise NotImplementedError

    def summary(self, result: xr.Dataset) -> list[str]:
        """A headline, and the sentences after it."""
        raise NotImplementedError

    def exports(self) -> dict[str, Callable[[], None]]:
        """The action of each button under Export."""
        raise NotImplementedError

    def build(self) -> Viewable:
        self.set_up()
        self._outlines, self._layer = outlines_with_sites(self.data), ""
        self.areas, self.weights = dropdown("Areas", [""]), dropdown("Weights", [""])
        self._offer_files(choose=not self.without_areas)
        self.watched: list[Any] = [self.model, self.areas, self.weights]
        controls = self.settings()
        # The latest result that was made here, and what it was made from.
        self._made: tuple[xr.Dataset | None, tuple[object, ...]] = None, ()
        # The same for the result of an opened study, whose files are not at hand.
        self._saved: tuple[xr.Dataset | None, tuple[object, ...]] = None, ()
        if (saved := self.result) is not None:
            self.restore(saved)
            self._restore_areas(saved)
            if saved.attrs.get("model") in self.models:
                self.model.value = saved.attrs["model"]
            self._saved = saved, self.asked
        self._body, self.downloads = column(scroll=True), pn.Column(sizing_mode="stretch_width")
        narrow = {"sizing_mode": "stretch_width", "sx": {"minWidth": 0, "paddingInline": "2px"}}
        self.buttons = {n: button(n, action, **narrow) for n, action in self.exports().items()}
        drop = DropZone(
            self._received,
            self.store.show_error,
            label="Add areas (GeoJSON, GeoPackage, shapefile) or weights (GeoTIFF, NetCDF)",
            sizing_mode="stretch_width",
            margin=0,
        )
        settings = sidebar(
            *self.watched[:3],
            *controls,
            self.run_controls("Predict", self._predict),
            text.pane(text.heading("Export")),
            row(*self.buttons.values(), share=None),
            self.downloads,
            drop,
            width=280,
        )
        changes = (widget.param.value for widget in self.watched)
        tasks = self.task.param.error, self.task.param.activity
        status = self.live_text(self._status, "candidates", "limit", self.field, *tasks, *changes)
        self.follow(self._offer_files, "area_file", "weight_file")
        self.follow(self._enable_weights, self.areas.param.value)
        self.follow(self._show, self.field)
        self._enable_weights()
        self._show()
        return row(settings, column(status, self._body))

    @property
    def result(self) -> xr.Dataset | None:
        """What the store holds for this view."""
        result: xr.Dataset | None = getattr(self.store, self.field)
        return result

    @property
    def request(self) -> AreaRequest:
        """What the sidebar says."""
        store, choice = self.store, self.areas.value
        areas: Source | tuple[str, ...] | None = self._outlines if choice == _BUNDLED else None
        if store.area_file is not None and choice == store.area_file.name:
            areas = store.area_file
        weights = store.weight_file if areas and self.weights.value != _NO_WEIGHTS else None
        return AreaRequest(self.models[self.model.value], areas, weights, store.covariates)

    @property
    def asked(self) -> tuple[object, ...]:
        """All that a result depends on."""
        return self.request, *(widget.value for widget in self.watched[3:])

    def export_result(self, name: str) -> None:
        """Offer what is shown as a file."""
        result = self.result
        assert result is not None

        def write(path: Path, _: Progress) -> None:
            write_aggregates(result, self.data, path)

        self.export(name, write, self.downloads)

    def _offer_files(self, choose: bool = False) -> None:
        areas, weights = self.store.area_file, self.store.weight_file
        names = [
            self.without_areas,
            _BUNDLED if self._outlines else "",
            areas.name if areas else "",
        ]
        names = list(filter(None, names)) or [NO_AREAS]
        kept = (
            self.areas.value
            if self.areas.value in names
            else names[0 if self.without_areas else -1]
        )
        self.areas.param.update(options=names, value=names[-1] if choose else kept)
        names = [_NO_WEIGHTS, *([weights.name] if weights else [])]
        if names != self.weights.options:
            self.weights.param.update(options=names, value=names[-1])

    def _restore_areas(self, saved: xr.Dataset) -> None:
        if "area" not in saved.dims or self.store.area_file is not None:
            return
        choice = _BUNDLED if set(saved["area"].values) == set(self._outlines) else _SAVED_FILE
        options = dict.fromkeys([*self.areas.options, choice])
        self.areas.param.update(options=[n for n in options if n != NO_AREAS], value=choice)

    def _enable_weights(self) -> None:
        self.weights.disabled = self.areas.value in (self.without_areas, NO_AREAS)

    def _received(self, sources: list[Source]) -> None:
        sources = with_shapefiles_zipped(sources)

        def take(are_areas: list[bool]) -> None:
            for source, is_areas in zip(sources, are_areas, strict=True):
                setattr(self.store, "area_file" if is_areas else "weight_file", source)
            self._offer_files(choose=any(are_areas))

        self.task.start("Reading", lambda _: [holds_polygons(source) for source in sources], take)

    def _status(self) -> str:
        made, asked = self._made if self._made[0] is self.result else self._saved
        is_stale = made is not None and made is self.result and asked != self.asked
        if made is not None and "model" in made.attrs:
            is_stale |= not self.is_by_chosen_model(made.attrs["model"], made.attrs.get("settings"))
        stale = _STALE if is_stale and not self.task.activity else ""
        return text.paragraph(self.task.error, "error") or text.paragraph(stale, "warning")

    def _predict(self) -> None:
        request, asked = self.request, self.asked
        if request.areas is None and self.areas.value != self.without_areas:
            self.task.error = "Add a file of polygons first, at the foot of the settings."
            return
        fits, work = self.fitter((request.model,)), self.work(request)

        def done(result: xr.Dataset) -> None:
            if self.store.data is self.data:
                self._made = result, asked
                setattr(self.store, self.field, result)

        self.task.start("Predicting", lambda report: work(fits()[0], report), done)

    def _show(self) -> None:
        result, self.downloads.objects = self.result, []
        for label, export in self.buttons.items():
            export.disabled = result is None or (label == "GeoTIFF" and "area" in result.dims)
        empty = text.pane(text.paragraph(self.invitation, "empty"))
        self.renew(self._body, lambda: [empty] if result is None else self._cards(result))

    def _cards(self, result: xr.Dataset) -> list[Viewable]:
        layers, drawing = self.layers(result), AggregateMap(result, self.data)
        layer = dropdown(
            "Layer",
            {title: key for key, (title, _) in layers.items()},
            value=self._layer if self._layer in layers else next(iter(layers)),
            width=210,
        )
        layer.param.watch(lambda event: setattr(self, "_layer", event.new), "value")
        heading = self.live_text(lambda: text.heading(*layers[layer.value]), layer.param.value)
        plot = self.live_plot(lambda: drawing.draw(layer.value), layer.param.value)
        key = "Dots are the sites. Hatching marks extrapolation."
        by = f" By {result.attrs['model']}." if "model" in result.attrs else ""
        cards = [
            card(
                heading,
                plot,
                text.pane(text.paragraph(key + by, "hint")),
                controls=(layer,),
                share=4,
            )
        ]
        headline, *sentences = self.summary(result)

        def write() -> str:
            markup = text.paragraphs(sentences)
            if "area" in result.dims:
                table = area_table(result, self.data, self.store.limit, _MAX_LISTED)
                markup += text.paragraph(table.title, "caption")
                markup += text.table(table.rows, header=table.header, numbers=range(1, 5))
                markup += text.paragraph(table.note, "hint")
            return markup + text.paragraph(name_controls(result.attrs["notes"]), "hint")

        words = column(self.live_text(write, "limit", css_classes=["areas"]), scroll=True)
        cards.append(card(headline, words, share=3 if "area" in result.dims else 2))
        return [with_min_height(row(*cards), 470)]
