"""The browser's address, which says what a reload brings back, and word of a lost connection."""

from typing import Any

import panel as pn
import param
from panel.custom import JSComponent

from dashboard.state.store import Store
from dashboard.widgets.text import script

_LOST = "The connection to the server is lost. Reload once it is back"


def requested(name: str) -> str:
    """An entry of the address that this tab was opened with. It may be any text."""
    return str(pn.state.session_args.get(name, [b""])[0].decode("utf-8", "replace"))


class Address(JSComponent):
    """Follows the store. `first` is the lineage of the files that a bare address opens."""

    query = param.Dict(None, doc="None leaves the address as it is.")
    farewell = param.String()

    _esm = script("address")

    def __init__(self, store: Store, first: object) -> None:
        super().__init__(width=0, height=0, margin=0)
        self._store, self._first = store, first
        store.param.watch(self._follow, ["saved", "page", "files", "restoring"])
        self._follow()

    def _follow(self, *_: Any) -> None:
        store, saved = self._store, self._store.saved
        is_named = not saved.key and store.files.lineage is not self._first
        query = {
            "study": saved.key,
            "example": store.files.example * is_named,
            "page": store.page * (store.page != store.param["page"].default),
        }
        is_kept = saved.key and not saved.problem
        self.param.update(
            query=None if store.restoring else query,
            farewell=_LOST + (", and your work returns." if is_kept else "."),
        )
