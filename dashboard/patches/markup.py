"""Stylesheets that always come from this server.

Panel reads their address from the document, and without one points the browser to its CDN. That
happens to a pane that is changed just after it is added. It also happens to a whole tab whose
browser was so slow to connect that its session was made anew, since only a request for the page
gives a document the address.
"""

from typing import Any

import panel as pn
from bokeh.document import Document
from panel.io.resources import get_dist_path


class LocalHtmlPane(pn.pane.HTML):
    """An HTML pane that falls back on the current tab's document."""

    priority = False  # Panel never chooses it to display other objects

    def _get_properties(self, doc: Document | None) -> dict[str, Any]:
        return dict(super()._get_properties(doc or pn.state.curdoc))


def keep_stylesheets_local(document: Document) -> None:
    """Give a document the address, before anything is drawn in it."""
    document.template_variables.setdefault("dist_url", get_dist_path(cdn=False))
