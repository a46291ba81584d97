"""Cuts the link from a page to the whole server's busy flag.

A Material UI page follows `pn.state.busy` through a read-only parameter. The flag lives as long as
the server, so its watcher would keep the page, and all of a closed tab's data, in memory.
"""

import panel_material_ui as pmui
from panel.util import edit_readonly


def unlink_busy_flag(page: pmui.Page) -> None:
    """Stop `page` from following the server's busy flag."""
    with edit_readonly(page):
        page.busy = False
