"""Sees to it that the changes which Panel queues for a busy connection are sent.

Each queued message raises a flag and starts a task, which does nothing if the flag is down. A task
lowers the flag when its own messages have gone, even if more were queued meanwhile. Those would
then wait for the tab's next change, and the page would stay out of date until the user acts.
"""

from functools import cache

from bokeh.document import Document
from panel.io import document as writing

_INTERNALS = ("_dispatch_msgs", "_WRITE_MSGS", "_WRITE_BLOCK")


@cache
def mend_outbox() -> None:
    """Have every task send what is queued. A Panel that queues in another way is left alone."""
    if not all(hasattr(writing, name) for name in _INTERNALS):
        return
    send = writing._dispatch_msgs

    async def send_queued(doc: Document) -> None:
        if doc in writing._WRITE_MSGS:
            writing._WRITE_BLOCK[doc] = True
        await send(doc)

    writing._dispatch_msgs = send_queued
