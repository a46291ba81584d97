"""The moment from which changes to a tab reach its browser.

Until the browser reports the document ready, Panel discards the changes made inside `hold`: it
takes them to be part of the document still to be sent. But the browser reports only after it has
drawn everything, and by then it has had the document, and taken clicks and files, for a while.
"""

from collections.abc import Callable

from bokeh.document import Document
from bokeh.document.events import DocumentChangedEvent, ModelChangedEvent
from bokeh.events import DocumentReady
from panel.models.browser import BrowserInfo
from panel.models.location import Location

# These report to the server unprompted, before the page is there to be changed.
_UNPROMPTED = (BrowserInfo, Location)


class Readiness:
    """A queue of work that waits until the browser reports, or until the user acts on the page."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._is_ready = False
        self._waiting: list[Callable[[], None]] = []
        document.on_event(DocumentReady, self._release)
        document.on_message("bokeh_event", self._announce)
        document.on_change(self._changed)

    def then(self, callback: Callable[[], None]) -> None:
        """On the event loop, call `callback` now or as soon as the browser is ready, in order."""
        if self._is_ready:
            callback()
        else:
            self._waiting.append(callback)

    def _changed(self, event: DocumentChangedEvent) -> None:
        if not isinstance(event, ModelChangedEvent) or isinstance(event.model, _UNPROMPTED):
            return
        if event.setter is not None:  # the change came from the browser
            self._announce(event)

    def _announce(self, event: object) -> None:
        if not self._is_ready:
            self._document.callbacks.trigger_event(DocumentReady())

    def _release(self, event: object) -> None:
        self._is_ready = True
        while self._waiting:
            self._waiting.pop(0)()
