"""The frame in which slides are shown."""

from typing import ClassVar

import param
from panel.custom import Child, JSComponent

from dashboard.widgets.text import script, stylesheet


class Stage(JSComponent):
    """Shows `content`. Its buttons and the arrow keys move `index` among `count` slides."""

    content = Child()
    index = param.Integer(0)
    count = param.Integer(1)

    _esm = script("stage")
    _stylesheets: ClassVar[list[str]] = [stylesheet(), ":host > div { height: 100% }"]
