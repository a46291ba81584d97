"""The server's side of a tab: its event loop, and whether its browser is connected.

Bokeh's documented `SessionContext` offers neither. The server's own subclass has both.
"""

from collections.abc import Callable
from typing import Any

from bokeh.document import Document
from tornado.ioloop import IOLoop


def is_served(document: Document) -> bool:
    """False outside a server, and for the session that ``panel serve --warm`` runs at its start."""
    return bool(getattr(document.session_context, "server_context", None))


def event_loop(document: Document) -> IOLoop:
    """The loop of the server that serves `document`."""
    context: Any = document.session_context
    loop: IOLoop = context.server_context.application_context.io_loop
    return loop


def is_connected(document: Document) -> bool:
    """Whether a browser is connected to the document's session at this moment."""
    session = getattr(document.session_context, "session", None)
    return bool(session and session.connection_count)


def call_on_next_tick(document: Document, callback: Callable[[], None]) -> None:
    """On the event loop, schedule `callback`, unless the session has ended.

    Bokeh dismantles the document of such a session. Adding a callback would then fail halfway, and
    leave that document as Bokeh's current one for the whole process.
    """
    if is_served(document):
        document.add_next_tick_callback(callback)
