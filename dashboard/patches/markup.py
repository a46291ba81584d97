"""An HTML pane that always loads its stylesheets from this server.

Panel reads the address of its stylesheets from the pane's document. When it has no document at
hand, as for a pane that is changed just after it is added, it points the browser to its CDN.
"""

from typing import Any

import panel as pn
from bokeh.document import Document


class LocalHtmlPane(pn.pane.HTML):
    """An HTML pane that falls back on the current tab's document."""

    priority = False  # Panel never chooses it to display other objects

    def _get_properties(self, doc: Document | None) -> dict[str, Any]:
        return dict(super()._get_properties(doc or pn.state.curdoc))
