"""Network design: where to add sites, and which of the existing ones add least."""

from dataclasses import replace

import panel as pn
import panel_material_ui as pmui
from panel.viewable import Viewable

from dashboard.data_summary import readable_times
from dashboard.pages.predict.design_request import DesignRequest
from dashboard.pages.predict.predicting import PredictPage
from dashboard.pages.predict.saved import restore_grid
from dashboard.plots.maps.design import KEPT_COLOUR, NEW_COLOUR, SPARE_COLOUR, design_map, layers_of
from dashboard.plots.maps.surface import stations_map
from dashboard.state.mapping import MapRequest, read_map_upload
from dashboard.widgets import text
from dashboard.widgets.downloads import table_download
from dashboard.widgets.drop_zone import DropZone
from dashboard.widgets.forms import AUTOMATIC
from dashboard.widgets.layout import card, column, dropdown, plot, row, sidebar, text_input
from engine import NetworkDesign
from engine.analysis.request import AnalysisRequest
from engine.errors import counted
from engine.geography.regions import Region, countries_of
from engine.io.formats.gis.vector_files import with_shapefiles_zipped
from engine.io.sources import Source
from engine.mapping.areas import SITES
from engine.mapping.design.tables import existing_site_rows, new_site_rows

_VARIANCE, _DOUBT = "The mean prediction variance", "The doubt about the limit"
_ANY_CELL, _MAX_LISTED = "Any cell of the region", 200
_STALE = "This design is stale: the model or the settings have changed. Press Choose places again."
_SAVED_LIST = "A list (add it again)"
_LIST_WANTED = "A study does not hold the list of places. Add it again, or choose among the cells."
_NO_LIMIT = "Give a limit, or lower the variance instead."
_TO_START = (
    "Press Choose places to see where new sites would make the map surer, and which of these sites "
    "add least to it."
)
_LEGEND = {"New site": NEW_COLOUR, "Least needed": SPARE_COLOUR, "Other site": KEPT_COLOUR}
_DOUBT_MEANS = "Doubt is p (1 − p), for the probability p of a value above the limit."
_SCROLLS = {"sizing_mode": "stretch_both", "styles": {"overflow-y": "auto", "min-height": "0"}}


class DesignPage(PredictPage):
    """A sidebar of settings, the map with both kinds of site, and their rankings."""

    title = "Network design"

    def build(self) -> Viewable:
        self.set_up()
        # The latest design, and what was asked for.
        self._made: tuple[NetworkDesign, DesignRequest] | None = None
        self._regions: dict[str, str | Region | None] = {
            AUTOMATIC: None,
            "Around the sites": SITES,
            **{name: name for name in countries_of(self.data)[:12]},
        }
        self._lists: dict[str, Source | None] = {_ANY_CELL: None}
        self.aim = dropdown("What to lower", [_VARIANCE, _DOUBT])
        self.region = dropdown("Region", list(self._regions))
        self.candidates = dropdown("Choose among", list(self._lists))
        self.count, self.size = text_input("New sites", "10"), text_input("Cell size (km)")
        self.start, self.end = text_input("From"), text_input("To")
        for field in (self.size, self.start, self.end):
            field.placeholder = "Automatic"
        if (saved := self.store.design) is not None:
            self._restore(saved)
        fields = (self.model, self.aim, self.region, self.candidates, self.count, self.size)
        status = self.live_text(
            self._status,
            *("candidates", "covariates", "limit", "design"),
            *(self.task.param.error, self.task.param.activity),
            *(field.param.value for field in (*fields, self.start, self.end)),
        )
        self._body, self._download = column(), pn.Column(sizing_mode="stretch_width")
        self.follow(self._show, "design")
        self._show()
        return row(self._sidebar(), column(status, self._body))

    def _restore(self, saved: NetworkDesign) -> None:
        """Enter the settings of a design from an opened study. Any list of places is not saved."""
        attrs = saved.cells.attrs
        self.aim.value = _VARIANCE if saved.limit is None else _DOUBT
        self.count.value = str(len(saved.new_sites))
        if saved.asked_model in self.models:
            self.model.value = saved.asked_model
        restore_grid(saved.cells, self.data, self._regions, self.region, self.size)
        period = readable_times(attrs.get(end, "") for end in ("first_time", "last_time")).tolist()
        if not self.is_survey and period != self.texts(AnalysisRequest().times(self.data)):
            self.start.value, self.end.value = period
        if attrs.get("listed_candidates"):
            self._lists[_SAVED_LIST] = None
            _select(self.candidates, list(self._lists), _SAVED_LIST)
        self._made = saved, replace(self.request, limit=saved.limit)

    def _sidebar(self) -> Viewable:
        official = self.official_limits()
        limit = row(self.limit_input(112 if official else None), *official, share=None)

        def show_limit() -> None:
            limit.visible = self.aim.value == _DOUBT

        show_limit()
        self.follow(show_limit, self.aim.param.value)
        return sidebar(
            self.model,
            self.aim,
            limit,
            self.region,
            self.candidates,
            row(self.count, self.size, share=None),
            *([] if self.is_survey else [row(self.start, self.end, share=None)]),
            self.run_controls("Choose places", self._choose),
            self._download,
            DropZone(
                self._received,
                self.store.show_error,
                label="Add a list of candidate places, a region or covariates",
                sizing_mode="stretch_width",
                margin=0,
            ),
            width=280,
        )

    @property
    def request(self) -> DesignRequest:
        """What the sidebar says."""
        models = self.models
        return DesignRequest(
            MapRequest(
                (models.get(self.model.value) or next(iter(models.values())),),
                self._regions[self.region.value],
                cell_size=self.size.value.strip(),
                start=self.start.value.strip(),
                end=self.end.value.strip(),
                covariates=self.store.covariates,
            ),
            self.count.value.strip(),
            self._lists[self.candidates.value],
            self.store.limit if self.aim.value == _DOUBT else None,
        )

    def _status(self) -> str:
        design, request = self._made or (None, None)
        is_stale = False
        if design is not None and design is self.store.design:
            model = design.asked_model, design.cells.attrs.get("settings")
            is_stale = request != self.request or not self.is_by_chosen_model(*model)
        return text.paragraph(self.task.error, "error") or text.paragraph(
            _STALE if is_stale and not self.task.activity else "", "warning"
        )

    def _received(self, sources: list[Source]) -> None:
        sources = with_shapefiles_zipped(sources)

        def take(found: list[Region | Source | None]) -> None:
            for source, content in zip(sources, found, strict=True):
                if content is None:
                    others = (file for file in self.store.covariates if file.name != source.name)
                    self.store.covariates = (*others, source)
                elif isinstance(content, Source):
                    self._lists[source.name] = content
                    _select(self.candidates, list(self._lists), source.name)
                else:
                    self._regions[source.name] = content
                    _select(self.region, list(self._regions), source.name)

        self.task.start("Reading", lambda _: [read_map_upload(source) for source in sources], take)

    def _choose(self) -> None:
        request, fit_of = self.request, self.store.fitter()
        if self.aim.value == _DOUBT and request.limit is None:
            self.task.error = _NO_LIMIT
            return
        if self.candidates.value == _SAVED_LIST:
            self.task.error = _LIST_WANTED
            return

        def done(design: NetworkDesign) -> None:
            if self.store.data is self.data:
                self._made, self.store.design = (design, request), design

        self.task.start("Choosing", lambda report: request.run(self.data, fit_of, report), done)

    def _show(self) -> None:
        design = self.store.design
        if design is None:
            self._download.objects = []
            sites = card("Sites", plot(stations_map(self.data, None)), hint=_TO_START)
            self.renew(self._body, lambda: [sites])
        else:
            self._download.objects = [table_download("design", design.table, "Both rankings")]
            self.renew(self._body, lambda: self._cards(design))

    def _cards(self, design: NetworkDesign) -> list[Viewable]:
        layer = dropdown("Show", layers_of(design), width=220)
        drawing = self.live_plot(
            lambda: design_map(design, self.data, layer.value), layer.param.value
        )
        region = design.cells.attrs.get("region", "")
        where = f" Region: {region}." if region else ""
        about = f"Model: {design.model}.{where} {'' if design.limit is None else _DOUBT_MEANS}"
        summary = text.paragraph(design.summary()) + text.paragraph(about.strip(), "hint")
        noun = "variance" if design.limit is None else "doubt"
        new = card(
            "Where to add sites",
            _table(new_site_rows(design)),
            hint=f"The share of the {noun} that each removes, once those above it are there.",
        )
        spare = len(design.least_needed)
        existing = card(
            "Existing sites, the least needed first",
            _table(existing_site_rows(design, _MAX_LISTED)),
            hint=f"The {noun} added as {counted(spare, 'site')} go in turn. Only this map counts."
            if spare > 1
            else f"The {noun} added without each. Only this map counts.",
        )
        legend = text.pane(text.legend(_LEGEND))
        sites = card("Sites on the map", drawing, legend, controls=(layer,), share=0.95)
        return [
            text.pane(summary + text.paragraphs(design.notes, "hint")),
            row(sites, column(new, existing)),
        ]


def _table(rows: list[list[str]]) -> Viewable:
    markup = text.table(rows[1:], header=rows[0], numbers=(2, 3, 4))
    return pn.Column(text.pane(markup), **_SCROLLS)


def _select(field: pmui.Select, options: list[str], value: str) -> None:
    field.param.update(options=options, value=value)
    field.param.trigger("value")  # a file of the same name may have other content
