"""Makes sure that the changes which Panel queues for a busy connection are sent.

Each queued message sets a flag and starts a task, which does nothing if the flag is clear. A task
clears the flag when its own messages have gone, even if more were queued meanwhile. Those would
then wait for the tab's next change, and the page would stay out of date until the user acts.
"""

from functools import cache, wraps

import panel.io.document
from bokeh.document import Document

INTERNALS = ("_dispatch_msgs", "_WRITE_MSGS", "_WRITE_BLOCK")


@cache
def patch_outbox() -> None:
    """Make every task send what is queued. A Panel that queues in another way is left alone."""
    module = panel.io.document
    if not all(hasattr(module, name) for name in INTERNALS):
        return
    send = module._dispatch_msgs

    @wraps(send)
    async def send_queued(doc: Document) -> None:
        if doc in module._WRITE_MSGS:
            module._WRITE_BLOCK[doc] = True
        await send(doc)

    module._dispatch_msgs = send_queued
