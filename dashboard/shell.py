"""The frame around the views: the menus, the notice, and the view that is open."""

from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as pmui

from dashboard.address import Address, browser_id, query_argument
from dashboard.header import header_controls
from dashboard.navigation import SECTIONS, Place, find_place, next_step, places_for
from dashboard.pages.explore.exploring import ExplorePage
from dashboard.pages.explore.section import EXPLORE
from dashboard.pages.page import Page
from dashboard.pages.sections import MenuPage, Section
from dashboard.pages.sharing import shared_report
from dashboard.patches.busy_flag import unlink_busy_flag
from dashboard.patches.deferral import Deferral
from dashboard.patches.markup import keep_stylesheets_local
from dashboard.state.analysis import find_best_model
from dashboard.state.autosave import Autosave
from dashboard.state.files import Files
from dashboard.state.store import FIRST_EXAMPLE, Notice, Store, load_example
from dashboard.widgets import text
from dashboard.widgets.layout import button, dropdown, row
from dashboard.widgets.menus import Menu, ViewFrame
from engine.data.dataset import is_survey
from engine.explore.patterns import cycles_of
from engine.io.examples import EXAMPLES
from engine.resources import resource

_BASELINES = {
    "Values": "none",
    "Anomalies from site means": "site",
    "Anomalies from seasonal means": "season",
    "Anomalies from the network mean": "network",
}
_WAITING = "Waiting for memory. Your work starts as soon as other work on this server has finished."
_BAR_COLOUR = "#14586e"
_THEME = {
    "light": {"palette": {"primary": {"main": _BAR_COLOUR}}},
    "dark": {"palette": {"primary": {"main": "#4fb0d0", "contrastText": "#04161c"}}},
}
_TYPOGRAPHY = {
    "typography": {"fontSize": 12.5, "button": {"textTransform": "none", "fontSize": 14}},
    "components": {"MuiButton": {"styleOverrides": {"sizeSmall": {"fontSize": "12px !important"}}}},
}
# The plots need the height more than the header does.
_PAGE_STYLE = {
    "& .MuiAppBar-root": {
        "background": f"{_BAR_COLOUR} !important",
        "boxShadow": "none",
        "color": "white",
    },
    "& .MuiToolbar-root": {"minHeight": "48px !important", "height": 48},
    # An invisible progress bar and an empty heading, which screen readers would announce.
    "& .MuiAppBar-root > .MuiLinearProgress-root, & .MuiToolbar-root > h5": {"display": "none"},
}


def create_app(files: Files | None = None) -> pmui.Page:
    """One tab's dashboard: on what its address names, on `files`, or on the first example."""
    if pn.state.curdoc is not None:
        keep_stylesheets_local(pn.state.curdoc)
    if report_key := query_argument("report"):
        return shared_report(report_key, _framed)
    first = files or load_example(FIRST_EXAMPLE)
    name = query_argument("example")
    key = query_argument("study")
    store = Store(load_example(name) if name in EXAMPLES else first)
    store.restoring = bool(key)
    if place := find_place(query_argument("page")):
        store.page = place.view.title
    autosave, view = Autosave(store, browser_id=browser_id()), Shell(store).view
    address = Address(store, first.lineage, autosave.browser_id)
    address.param.watch(lambda event: setattr(autosave, "browser_id", event.new), "browser_id")
    view.header = [*view.header, address]
    if key:
        pn.state.onload(partial(autosave.restore, key))
    return view


def _framed(header: list[Any], main: list[Any]) -> pmui.Page:
    page = pmui.Page(
        title="Krigeboard",
        header=header,
        main=main,
        theme_config={name: {**theme, **_TYPOGRAPHY} for name, theme in _THEME.items()},
        sx=_PAGE_STYLE,
        favicon=resource("assets/icon.svg"),
        template=resource("assets/dashboard.html"),
        busy_indicator=None,
    )
    unlink_busy_flag(page)
    return page


class Shell:
    """The frame of one tab: its header, its menus and the view that is open.

    Each view is built when it is first opened, and again after the data have changed. The browser
    hears of the change first, so that it can show that it is waiting.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        self.pages: dict[type[Page], Page] = {}
        self._visited: list[Place] = []  # the latest first
        self._deferral = Deferral(store.background.post)
        self.section_menu = Menu(label="Sections", margin=(0, 0, 0, 24), align="center")
        self.page_menu, self.view_menu, self.next_menu = (
            Menu(label=label, margin=0, align="center") for label in ("Pages", "Views", "Next")
        )
        self._baseline = dropdown("Show", _BASELINES, width=260)
        self._bar = pn.Row(
            self.page_menu,
            self.view_menu,
            pn.HSpacer(),
            self._baseline,
            self.next_menu,
            self._find_button(),
            min_height=48,
            sizing_mode="stretch_width",
            styles={"flex-wrap": "wrap", "flex": "none"},
        )
        self._notice = pn.Row(sizing_mode="stretch_width", visible=False, styles={"gap": "8px"})
        self._body = pn.Column(sizing_mode="stretch_both", styles={"position": "relative"})
        fills = {"sizing_mode": "stretch_both"}
        self.frame = ViewFrame(
            store.go_to_page, content=self._body, min_height=560, margin=0, **fills
        )
        self.view = _framed(
            header=[self.section_menu, pn.HSpacer(), *header_controls(store)],
            main=[pn.Column(self._notice, self._bar, self.frame, margin=(0, 10, 8, 10), **fills)],
        )
        store.background.show_waiting = self._show_waiting
        store.param.watch(self._show_page, "page")
        self._baseline.param.watch(
            lambda event: setattr(store, "baseline", None if event.new == "none" else event.new),
            "value",
        )
        store.param.watch(self._rebuild, ["data", "baseline", "restoring"])
        store.param.watch(self._count_data, "data")
        store.param.watch(self._show_next_step, "run")
        store.param.watch(self._show_notice, "notice")
        self._rebuild()

    def _find_button(self) -> pmui.Button:
        store = self.store
        style = {"variant": "contained", "size": "medium", "margin": (0, 0, 0, 12)}
        find = button(
            "Find the best model",
            partial(find_best_model, store),
            align="center",
            sx={"padding": "4px 14px", "boxShadow": "none"},
            **style,
        )

        def enable(*_: Any) -> None:
            find.disabled = store.is_analysing or bool(store.task.activity)

        store.param.watch(enable, "is_analysing")
        store.task.param.watch(enable, "activity")
        return find

    def _show_page(self, *_: Any) -> None:
        store = self.store
        if store.restoring:
            self._bar.visible, self._body.objects = False, []
            self.frame.activity = "Restoring your work…"
            return
        offered = places_for(store.data)
        place = (find_place(store.page) or self._visited[0]).or_nearest(offered)
        self._visited = [place, *(other for other in self._visited if other != place)]
        if store.page != place.view.title:
            store.page = place.view.title
        with pn.io.hold():
            self._show_menus(place, offered)
            self._show_next_step()
            self._show_view()
            self.frame.activity = "" if place.view in self.pages else "Loading…"
        if place.view not in self.pages:
            self._deferral.call(self._build_view)

    def _show_menus(self, here: Place, offered: list[Place]) -> None:
        """A section or a page opens on the view that was last seen in it, or else on its first."""
        listed = [place for place in offered if place.is_listed or place == here]
        preferred = [*(place for place in self._visited if place in offered), *listed]

        def entry(part: Section | MenuPage) -> list[str]:
            return [part.title, next(p.view.title for p in preferred if p.is_in(part))]

        sections = [s for s in SECTIONS if any(place.is_in(s) for place in listed)]
        pages = [p for p in here.section.pages if any(place.is_in(p) for place in listed)]
        views = [[p.label, p.view.title] for p in listed if p.is_in(here.page)]
        self.section_menu.offer([entry(section) for section in sections], here.section.title)
        self.page_menu.offer([entry(page) for page in pages], here.page.title)
        self.view_menu.offer(views if len(views) > 1 else [], here.label)
        self.frame.heading = here.heading
        self._bar.visible = True
        has_anomalies = here.is_in(EXPLORE) and issubclass(here.view, ExplorePage)
        self._baseline.visible = has_anomalies and not is_survey(self.store.data)

    def _show_next_step(self, *_: Any) -> None:
        step = next_step(self._visited[0], self.store) if self._visited else None
        self.next_menu.offer([[f"Next: {step.page.title}", step.view.title]] if step else [], "")

    def _show_view(self) -> None:
        for kind, page in self.pages.items():
            page.set_in_view(kind is self._visited[0].view)
        views = [page.view for page in self.pages.values()]
        if views != self._body.objects:
            self._body.objects = views

    def _build_view(self) -> None:
        """Build the view that is wanted by now, which may be another than when this was asked."""
        store, place = self.store, self._visited[0]
        if store.restoring:
            return
        try:
            if place.view not in self.pages:
                page = self.pages[place.view] = place.view(store)
                page.view.css_classes = place.css_classes
            self._show_view()
        except Exception as error:
            store.show_error(error)
        self.frame.activity = ""

    def _rebuild(self, *_: Any) -> None:
        store = self.store
        for kind, page in list(self.pages.items()):
            if page.data is not store.data or isinstance(page, ExplorePage):
                self.pages.pop(kind).close()
        seasonal = "month" in cycles_of(store.data)
        options = {
            label: name for label, name in _BASELINES.items() if seasonal or name != "season"
        }
        self._baseline.param.update(options=options, value=store.baseline or "none")
        self._show_page()

    def _count_data(self, *_: Any) -> None:
        self.frame.data_version += 1

    def _show_waiting(self, is_waiting: bool) -> None:
        store = self.store
        if is_waiting:
            store.notice = Notice(_WAITING, "info")
        elif store.notice is not None and store.notice.text == _WAITING:
            store.notice = None

    def _show_notice(self, *_: Any) -> None:
        notice = self.store.notice
        if notice is not None:
            answers = [button(label, answer) for label, answer in notice.answers.items()]
            close = button("Close", lambda: setattr(self.store, "notice", None), variant="text")
            message = text.pane(text.paragraph(notice.text, notice.kind), css_classes=["notice"])
            self._notice.objects = [row(message, *answers, close, share=None)]
        self._notice.visible = notice is not None
