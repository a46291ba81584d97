"""The menus, and the frame that shows at once that a chosen view is on its way."""

from base64 import b64encode
from collections.abc import Callable
from typing import Any, ClassVar

import param
from panel.custom import Child, JSComponent

from dashboard.patches.help_icons import NAME_HELP_ICONS
from dashboard.patches.react_root import GUARD_REACT_ROOT
from dashboard.widgets.text import script, stylesheet


class Menu(JSComponent):
    """A row of links. A click is marked at once, and passed to the tab's `ViewFrame`."""

    label = param.String(doc="Its name for screen readers, which also chooses its style.")
    entries: Any = param.List(doc="Pairs of a label and the title of the view that it opens.")
    current = param.String(doc="The label of the marked entry.")

    _esm = script("menu")
    _stylesheets: ClassVar[list[str]] = [stylesheet("frame")]

    def offer(self, entries: list[list[str]], current: str) -> None:
        """Offer these entries, and mark one."""
        self.param.update(entries=entries, current=current)


class ViewFrame(JSComponent):
    """A box around the views, which covers them from a click in a menu until the next is drawn.

    `go` is called with the name of the wanted view.
    """

    content = Child()
    heading = param.String(doc="The name of the view, for screen readers and the browser's title.")
    activity = param.String(doc="What the server is doing, while the views are to stay covered.")
    data_version = param.Integer(0, doc="Counts changes of the data, for browser tests.")
    answered = param.Integer(0, doc="The number of the browser's last request that was met.")

    _esm = GUARD_REACT_ROOT + NAME_HELP_ICONS + script("cover") + script("view_frame")
    _stylesheets: ClassVar[list[str]] = [stylesheet("frame")]

    def __init__(self, go: Callable[[str], None], **params: Any) -> None:
        super().__init__(**params)
        self._go = go

    def _handle_msg(self, data: Any) -> None:
        try:
            self._go(str(data["view"]))
        finally:
            self.answered = int(data["ticket"])


class FileSender(JSComponent):
    """An invisible component that has the browser save a file, for a menu's entry."""

    _esm = script("file_sender")

    def send(self, name: str, content: bytes) -> None:
        """Have the browser save `content` under this name."""
        self._send_msg({"name": name, "content": b64encode(content).decode()})
