"""Lets a React widget be drawn again although its first drawing was abandoned.

Panel gives such a widget the root `null`. It allows for that when the widget is removed, but not
when it is drawn again, which raises an error in the browser.
"""

# JavaScript for the module of a component that every tab has.
GUARD_REACT_ROOT = """
{
  const view = Bokeh.Models["panel.models.esm.ReactComponent"].prototype.default_view.prototype
  const draw = view.render
  view.render = function () {
    this.react_root &&= this.react_root.then((root) => root ?? {unmount() {}})
    draw.call(this)
  }
}
"""
