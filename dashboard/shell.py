"""The frame around the pages: the tabs, the choice of data, and the notice."""

from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as pmui
from panel.util import edit_readonly
from param.parameterized import batch_call_watchers

from dashboard.pages.basis.estimates import Estimates
from dashboard.pages.basis.fields import Fields
from dashboard.pages.basis.functions import Functions
from dashboard.pages.basis.mcmc import Mcmc
from dashboard.pages.basis.predictions import Predictions
from dashboard.pages.basis.sites import Sites
from dashboard.pages.data.files import FilesPage
from dashboard.pages.data.subset import SubsetPage
from dashboard.pages.explore.autocorrelation import Autocorrelation
from dashboard.pages.explore.coverage import Coverage
from dashboard.pages.explore.distribution import Distribution
from dashboard.pages.explore.eofs import Eofs
from dashboard.pages.explore.exploring import Exploring
from dashboard.pages.explore.maps import Maps
from dashboard.pages.explore.overview import Overview
from dashboard.pages.explore.patterns import Patterns
from dashboard.pages.models.candidates import Candidates
from dashboard.pages.models.dependence import DependencePage
from dashboard.pages.models.diagnostics import Diagnostics
from dashboard.pages.models.residuals import Residuals
from dashboard.pages.models.side_by_side import SideBySide
from dashboard.pages.models.simulation import Simulation
from dashboard.pages.page import Page
from dashboard.pages.predict.gaps import Gaps
from dashboard.pages.predict.map_page import MapPage
from dashboard.pages.present.report import Report
from dashboard.pages.present.slides import Slides
from dashboard.pages.study import StudyPage
from dashboard.pages.validate.breakdown import Breakdown
from dashboard.pages.validate.calibration import Calibration
from dashboard.pages.validate.error_maps import ErrorMaps
from dashboard.pages.validate.errors import Errors
from dashboard.pages.validate.leaderboard import Leaderboard
from dashboard.pages.validate.scores import Scores
from dashboard.pages.validate.search import Search
from dashboard.pages.validate.verdict import VerdictPage
from dashboard.pages.variogram.compare import Compare
from dashboard.pages.variogram.directions import Directions
from dashboard.pages.variogram.fitting import Fitting
from dashboard.state.analysis import find_best_model
from dashboard.state.autosave import Autosave
from dashboard.state.files import Files
from dashboard.state.opening import open_example, open_upload
from dashboard.state.store import FIRST_EXAMPLE, Store, example
from dashboard.widgets import text
from dashboard.widgets.address import Address, requested
from dashboard.widgets.drop_zone import DropZone
from dashboard.widgets.layout import button, choice, row
from dashboard.widgets.tables import TableDownloads
from engine.explore.patterns import cycles_of
from engine.io.examples import EXAMPLES
from engine.resources import resource

SECTIONS: dict[str, list[type[Page]]] = {
    "Data": [FilesPage, SubsetPage, StudyPage],
    "Explore": [Overview, Coverage, Maps, Patterns, Distribution, Autocorrelation, Eofs],
    "Variogram": [Fitting, Compare, Directions],
    "Models": [Candidates, SideBySide, Diagnostics, Residuals, DependencePage, Simulation],
    "Basis": [Functions, Sites, Fields, Estimates, Predictions, Mcmc],
    "Validate": [
        Leaderboard,
        VerdictPage,
        Scores,
        Breakdown,
        Calibration,
        Errors,
        ErrorMaps,
        Search,
    ],
    "Predict": [MapPage, Gaps],
    "Present": [Slides, Report],
}
_PLACES = {page.title: (name, page) for name, pages in SECTIONS.items() for page in pages}
_BASELINES = {
    "Values": "none",
    "Anomalies from site means": "site",
    "Anomalies from seasonal means": "season",
    "Anomalies from the network mean": "network",
}
_SLIM = {"minHeight": 34, "& .MuiTab-root": {"minHeight": 34, "minWidth": 0, "padding": "4px 14px"}}
_BAR = "#14586e"
_THEME = {
    "light": {"palette": {"primary": {"main": _BAR}}},
    "dark": {"palette": {"primary": {"main": "#3d9bba"}}},
}
_TYPE = {"typography": {"fontSize": 12.5, "button": {"textTransform": "none", "fontSize": 14}}}
_ON_BAR = {
    "& .MuiTab-root": {"minWidth": 0, "padding": "12px max(10px, 0.95vw)"},
    "& .MuiTab-root, & .MuiTab-root.Mui-selected": {"color": "white"},
    "& .MuiTab-root:not(.Mui-selected)": {"opacity": 0.8},
    "& .MuiTabs-indicator": {"backgroundColor": "white", "height": 3},
}


def create_app(files: Files | None = None) -> pmui.Page:
    """One tab's dashboard: on what its address names, on `files`, or on the first example."""
    first, name, key = files or example(FIRST_EXAMPLE), requested("example"), requested("study")
    store = Store(example(name) if name in EXAMPLES else first)
    store.restoring = bool(key)
    if requested("page") in _PLACES:
        store.page = requested("page")
    autosave, view = Autosave(store), Shell(store).view
    view.header = [*view.header, Address(store, first.lineage)]
    if key:
        pn.state.onload(partial(autosave.restore, key))
    return view


class Shell:
    """Builds each page when it is first opened, and again after the data have changed."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.pages: dict[type[Page], Page] = {}
        self.tabs = pmui.TabMenu(
            items=list(SECTIONS),
            active=list(SECTIONS).index("Explore"),
            sx=_ON_BAR,
            margin=(0, 0, 0, 24),
            align="center",
        )
        self.subtabs: dict[str, pmui.TabMenu] = {}
        self._baseline = choice("Show", _BASELINES, width=280)
        self._bar = pn.Row(
            pn.HSpacer(),
            self._baseline,
            self._find_button(),
            height=48,
            sizing_mode="stretch_width",
        )
        self._notice = pn.Row(sizing_mode="stretch_width", visible=False, styles={"gap": "8px"})
        self._body = pn.Column(
            sizing_mode="stretch_both", min_height=560, styles={"position": "relative"}
        )
        self.view = pmui.Page(
            title="Krigeboard",
            header=[self.tabs, pn.HSpacer(), *self._data_controls()],
            main=[
                pn.Column(
                    self._notice, self._bar, self._body, sizing_mode="stretch_both", margin=10
                )
            ],
            theme_config={name: {**theme, **_TYPE} for name, theme in _THEME.items()},
            sx={"& .MuiAppBar-root": {"background": f"{_BAR} !important"}},
            favicon=resource("assets/icon.svg"),
            busy_indicator=None,
        )
        # The page would follow the whole server's busy flag, which keeps a closed tab in memory.
        with edit_readonly(self.view):
            self.view.busy = False
        self.tabs.param.watch(self._clicked, "active")
        store.param.watch(self._turn, "page")
        self._baseline.param.watch(
            lambda event: setattr(store, "baseline", None if event.new == "none" else event.new),
            "value",
        )
        store.param.watch(self._rebuild, ["data", "baseline", "restoring"])
        store.param.watch(self._show_notice, "notice")
        self._rebuild()

    def _find_button(self) -> pmui.Button:
        store = self.store
        style = {"variant": "contained", "icon": "auto_awesome", "margin": (6, 0, 0, 12)}
        find = button("Find the best model", partial(find_best_model, store), **style)

        def enable(*_: Any) -> None:
            find.disabled = store.is_analysing or bool(store.task.doing)

        store.param.watch(enable, "is_analysing")
        store.task.param.watch(enable, "doing")
        return find

    def _clicked(self, *_: Any) -> None:
        section = list(SECTIONS)[self.tabs.active]
        active = self.subtabs[section].active if section in self.subtabs else 0
        self.store.page = SECTIONS[section][active].title

    def _turn(self, *_: Any) -> None:
        if self.store.restoring:
            self._bar.visible = False
            self._body.objects = [text.pane(text.paragraph("Restoring your work…", "empty"))]
            return
        section, wanted = _PLACES[self.store.page]
        with pn.io.hold():
            active = SECTIONS[section].index(wanted)
            if section not in self.subtabs:
                self._add_menu(section, active)
            with batch_call_watchers(self.tabs):
                self.tabs.active = list(SECTIONS).index(section)
                self.subtabs[section].active = active
            for name, menu in self.subtabs.items():
                menu.visible = name == section
            self._bar.visible = True
            self._baseline.visible = issubclass(wanted, Exploring)
            for kind, page in self.pages.items():
                page.set_in_view(kind is wanted)
            if wanted not in self.pages:
                try:
                    page = self.pages[wanted] = wanted(self.store)
                    page.view.css_classes = [
                        f"in-{n.replace(' ', '-')}" for n in (section, page.title)
                    ]
                except Exception as error:
                    self.store.complain(error)
            views = [page.view for page in self.pages.values()]
            if views != self._body.objects:
                self._body.objects = views

    def _add_menu(self, section: str, active: int) -> None:
        titles = [page.title for page in SECTIONS[section]]
        menu = self.subtabs[section] = pmui.TabMenu(items=titles, active=active, sx=_SLIM, margin=0)
        menu.param.watch(self._clicked, "active")
        self._bar.insert(0, menu)

    def _rebuild(self, *_: Any) -> None:
        store = self.store
        for kind, page in list(self.pages.items()):
            if page.data is not store.data or isinstance(page, Exploring):
                self.pages.pop(kind).close()
        seasonal = "month" in cycles_of(store.data)
        options = {
            words: name for words, name in _BASELINES.items() if seasonal or name != "season"
        }
        self._baseline.param.update(options=options, value=store.baseline or "none")
        self._turn()

    def _show_notice(self, *_: Any) -> None:
        notice = self.store.notice
        if notice is not None:
            answers = [button(words, answer) for words, answer in notice.answers.items()]
            close = button("Close", lambda: setattr(self.store, "notice", None), variant="text")
            message = text.pane(text.paragraph(notice.text, notice.kind), css_classes=["notice"])
            self._notice.objects = [row(message, *answers, close, share=None)]
        self._notice.visible = notice is not None

    def _data_controls(self) -> list[Any]:
        store = self.store
        examples = pmui.MenuButton(
            label="Examples",
            items=[{"label": entry.title, "name": name} for name, entry in EXAMPLES.items()],
            on_click=lambda item: open_example(store, item["name"]),
            variant="text",
            sx={"color": "white"},
            align="center",
        )
        upload = DropZone(
            partial(open_upload, store),
            store.complain,
            label="Open files",
            whole_page=True,
            align="center",
        )
        title = text.pane(
            text.paragraph(store.files.title, "title"), sizing_mode=None, align="center"
        )
        store.param.watch(
            lambda event: setattr(title, "object", text.paragraph(event.new.title, "title")),
            "files",
        )
        return [title, examples, upload, TableDownloads(width=0, margin=0)]
