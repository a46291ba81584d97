"""The frame around the pages: the tabs, the choice of data, and the notice."""

from typing import Any

import panel as pn
import panel_material_ui as pmui
import xarray as xr

from dashboard.pages.explore import Explore
from dashboard.pages.models import Models
from dashboard.pages.page import Page
from dashboard.pages.validate import Validate
from dashboard.pages.variogram import Variogram
from dashboard.state.opening import open_example, open_upload
from dashboard.state.store import Store
from dashboard.widgets import text
from dashboard.widgets.layout import button, row
from engine.io.examples import EXAMPLES
from engine.io.limits import MOST_FILE_BYTES
from engine.io.sources import Source
from engine.resources import resource

PAGES: list[type[Page]] = [Explore, Variogram, Models, Validate]
_THEME = {
    "light": {"palette": {"primary": {"main": "#14586e"}}},
    "dark": {"palette": {"primary": {"main": "#3d9bba"}}},
}
_TYPE = {"typography": {"fontSize": 12.5, "button": {"textTransform": "none", "fontSize": 14}}}
_ON_BAR = {
    "& .MuiTab-root, & .MuiTab-root.Mui-selected": {"color": "white"},
    "& .MuiTab-root:not(.Mui-selected)": {"opacity": 0.8},
    "& .MuiTabs-indicator": {"backgroundColor": "white", "height": 3},
}


def create_app(data: xr.Dataset | None = None, title: str = "") -> pmui.Page:
    """The dashboard for one browser tab, on `data` or else on the first example."""
    return Shell(Store(data, title)).view


class Shell:
    """Builds each page when it is first opened, and again after the data have changed."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.pages: dict[type[Page], Page] = {}
        self.tabs = pmui.TabMenu(
            items=[page.title for page in PAGES],
            active=PAGES.index(Explore),
            sx=_ON_BAR,
            margin=(0, 0, 0, 24),
            align="center",
        )
        self._notice = pn.Row(sizing_mode="stretch_width", visible=False, styles={"gap": "8px"})
        self._body = pn.Column(sizing_mode="stretch_both", min_height=560)
        self.view = pmui.Page(
            title="Krigeboard",
            header=[self.tabs, pn.HSpacer(), *self._data_controls()],
            main=[pn.Column(self._notice, self._body, sizing_mode="stretch_both", margin=10)],
            theme_config={name: {**theme, **_TYPE} for name, theme in _THEME.items()},
            favicon=resource("assets/icon.svg"),
        )
        self.tabs.param.watch(self._turn, "active")
        store.param.watch(self._rebuild, "data")
        store.param.watch(self._show_notice, "notice")
        self._turn()

    def _turn(self, *_: Any) -> None:
        wanted = PAGES[self.tabs.active]
        with pn.io.hold():
            for kind, page in self.pages.items():
                page.set_in_view(kind is wanted)
            if wanted not in self.pages:
                self.pages[wanted] = wanted(self.store)
                self._body.objects = [page.view for page in self.pages.values()]

    def _rebuild(self, *_: Any) -> None:
        for page in self.pages.values():
            page.close()
        self.pages = {}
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
            on_click=lambda event: open_example(store, event.new["name"]),
            variant="text",
            sx={"color": "white"},
            align="center",
        )
        upload = pmui.FileInput(
            label="Open files",
            uploaded_label="Open files",
            multiple=True,
            max_file_size=MOST_FILE_BYTES,
            variant="text",
            sx={"color": "white", "whiteSpace": "nowrap"},
            align="center",
        )

        def uploaded(_: Any) -> None:
            if upload.value:
                sources = [
                    Source(*file) for file in zip(upload.filename, upload.value, strict=True)
                ]
                upload.clear()
                open_upload(store, sources)

        upload.param.watch(uploaded, "value")
        title = text.pane(text.paragraph(store.title, "title"), sizing_mode=None, align="center")
        store.param.watch(
            lambda e: setattr(title, "object", text.paragraph(e.new, "title")), "title"
        )
        return [title, examples, upload]
