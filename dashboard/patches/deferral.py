"""Building a view after the browser has been told to wait for it.

Panel sends nothing while a callback runs, and answers a new tab's first request only when all of
its page has been built. Put off for a moment, the first view is built while the browser reads its
scripts, and is in the document by the time that the browser connects and asks for it.
"""

from collections.abc import Callable

import panel as pn
from panel.io.state import set_curdoc

from dashboard.patches.model_index import frozen
from dashboard.patches.server_session import call_on_next_tick, event_loop, is_connected, is_served

# Seconds for which the event loop is left free: to send a message, or to send a new tab's scripts.
_MESSAGE_SECONDS, _SCRIPTS_SECONDS = 0.02, 0.25


class Deferral:
    """One tab's way to put work off. `post` runs a callback and sends its changes to the browser.

    Outside a server, the work is done at once.
    """

    def __init__(self, post: Callable[[Callable[[], None]], None]) -> None:
        self._post, self._document = post, pn.state.curdoc

    def call(self, work: Callable[[], None]) -> None:
        """Call `work` once what has been changed so far is on its way to the browser."""
        document = self._document
        if document is None or not is_served(document):
            work()
            return

        def in_tab() -> None:
            if is_connected(document):
                self._post(work)
            else:  # `post` would wait for the browser
                with set_curdoc(document), pn.io.hold(document), frozen(document):
                    work()

        loop = event_loop(document)
        delay = _MESSAGE_SECONDS if is_connected(document) else _SCRIPTS_SECONDS
        loop.add_callback(loop.call_later, delay, call_on_next_tick, document, in_tab)
