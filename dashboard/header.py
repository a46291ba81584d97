"""The header's controls: which data are open, the examples, the study, and opening files."""

from functools import partial
from typing import Any

import panel_material_ui as pmui

from dashboard.pages.study import DOWNLOADS, StudyPage
from dashboard.state.opening import open_example, open_upload
from dashboard.state.store import Store
from dashboard.widgets import text
from dashboard.widgets.drop_zone import DropZone
from dashboard.widgets.menus import FileSender
from dashboard.widgets.tables import TableDownloads
from engine.io.examples import EXAMPLES

_MENU_STYLE = {"variant": "text", "sx": {"color": "white"}, "align": "center", "margin": (0, 4)}


def header_controls(store: Store) -> list[Any]:
    """The controls to the right of the sections."""
    title = text.pane(text.paragraph(store.files.title, "title"), sizing_mode=None, align="center")
    store.param.watch(
        lambda event: setattr(title, "object", text.paragraph(event.new.title, "title")), "files"
    )
    examples = pmui.MenuButton(
        label="Examples",
        items=[{"label": entry.title, "name": name} for name, entry in EXAMPLES.items()],
        on_click=lambda item: open_example(store, item["name"]),
        **_MENU_STYLE,
    )
    upload = DropZone(
        partial(open_upload, store),
        store.show_error,
        label="Open files",
        whole_page=True,
        align="center",
        margin=(0, 8),
    )
    return [title, examples, *_study_menu(store), upload, TableDownloads(width=0, margin=0)]


def _study_menu(store: Store) -> list[Any]:
    sender = FileSender(width=0, margin=0)

    def chosen(item: dict[str, str]) -> None:
        if (label := item["label"]) in DOWNLOADS:
            name, pack = DOWNLOADS[label]
            work, send = partial(pack, store.study()), partial(sender.send, name)
            store.background.run(label, work, send, store.show_error)
        else:
            store.go_to_page(StudyPage.title)

    labels = (*DOWNLOADS, "Share the report", "Autosave, contents and code")
    items = [{"label": label} for label in labels]
    return [pmui.MenuButton(label="Study", items=items, on_click=chosen, **_MENU_STYLE), sender]
