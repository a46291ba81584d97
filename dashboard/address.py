"""The browser's address, which says what a reload restores, and the notice of a lost connection."""

from typing import Any

import panel as pn
import param
from panel.custom import JSComponent

from dashboard.state.autosave_directory import new_key
from dashboard.state.storage.ledger import TOKEN
from dashboard.state.store import Store
from dashboard.widgets.text import script

_LOST = "The connection to the server is lost. Reload once it is back"
_COOKIE = "krigeboard_browser"


def query_argument(name: str) -> str:
    """A query argument of the address that this tab was opened with. It may be any text."""
    return str(pn.state.session_args.get(name, [b""])[0].decode("utf-8", "replace"))


def browser_id() -> str:
    """The secret by which this tab's browser is known as the owner of its work; or a new one."""
    sent = pn.state.cookies.get(_COOKIE, "")
    return sent if TOKEN.fullmatch(sent) else new_key()


class Address(JSComponent):
    """An invisible component that keeps the address in step with the store.

    `default_lineage` is the lineage of the files that an address without a query opens.
    """

    query = param.Dict(None, doc="None leaves the address as it is.")
    farewell = param.String()
    cookie = param.String(_COOKIE)
    browser_id = param.String(doc="Kept in the cookie, unless another tab has set that meanwhile.")
    first_page = param.String(Store.param["page"].default, doc="What no page in the query means.")

    _esm = script("address")

    def __init__(self, store: Store, default_lineage: object, browser_id: str = "") -> None:
        super().__init__(browser_id=browser_id, width=0, height=0, margin=0)
        self._store, self._default_lineage = store, default_lineage
        store.param.watch(self._follow, ["save_state", "page", "files", "restoring"])
        self._follow()

    def _follow(self, *_: Any) -> None:
        store, saved = self._store, self._store.save_state
        is_other_example = not saved.key and store.files.lineage is not self._default_lineage
        query = {
            "study": saved.key,
            "example": store.files.example if is_other_example else "",
            "page": "" if store.page == self.first_page else store.page,
        }
        is_saved = saved.key and not saved.problem
        self.param.update(
            query=None if store.restoring else query,
            farewell=_LOST + (", and your work returns." if is_saved else "."),
        )
