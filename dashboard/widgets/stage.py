"""The frames in which the slides and the report are shown."""

from typing import ClassVar

import param
from panel.custom import Child, JSComponent

from dashboard.widgets.text import script, stylesheet


class Stage(JSComponent):
    """A frame around `content`. Its buttons and the arrow keys move `index` through `count`."""

    content = Child()
    index = param.Integer(0)
    drawn = param.Integer(-1, doc="The `index` of `content`. Covered while they differ.")
    count = param.Integer(1)

    _esm = script("cover") + script("stage")
    _stylesheets: ClassVar[list[str]] = [stylesheet("frame")]


class DocumentPreview(JSComponent):
    """A whole HTML document in a sandbox, dimmed while it `is_outdated`."""

    label = param.String(doc="Its name for screen readers.")
    markup = param.String()
    is_outdated = param.Boolean(default=True)

    _esm = script("preview")
    _stylesheets: ClassVar[list[str]] = [stylesheet("frame")]
