"""A box whose contents are laid out on their own.

Bokeh lays out every plot of a tab again whenever any widget appears or any text changes, which
takes seconds on a full page. An island stops that at its border; CSS alone gives it its size.
"""

from typing import ClassVar

from panel.custom import Child, JSComponent


class Island(JSComponent):
    """Shows `content` at its own full size."""

    content = Child()

    _esm = """
    export function render({model, view}) {
      Object.defineProperty(view, "is_managed", {value: false, configurable: true})
      return model.get_child("content")
    }"""
    _stylesheets: ClassVar[list[str]] = [":host > div { height: 100%; width: 100%; min-height: 0 }"]
