"""Boxes whose contents are laid out on their own.

Bokeh lays out every plot of a tab again whenever any widget appears or any text changes, which
takes seconds on a full page. An island stops that at its border; CSS alone gives it its size.
"""

from typing import ClassVar

import param
from panel.custom import Child, JSComponent

from dashboard.widgets.text import script

_FILLS = ":host > div { height: 100%; width: 100%; min-height: 0 }"


class Island(JSComponent):
    """A box that `content` fills and is laid out in. It keeps its size while it is not `shown`."""

    content = Child()
    shown = param.Boolean(default=True)

    _esm = script("island")
    _stylesheets: ClassVar[list[str]] = [_FILLS]


class StackedIsland(Island):
    """One of a stack of islands, each of which fills their positioned parent."""

    _stylesheets: ClassVar[list[str]] = [
        _FILLS,
        ":host { position: absolute !important; inset: 0 }",
    ]
