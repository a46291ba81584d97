"""Lets a screen reader announce a widget's description.

Material UI puts the description on an empty `span` beside the ⓘ, as a label. ARIA allows no label
on an element without a role.
"""

# JavaScript for the module of a component that every tab has.
NAME_HELP_ICONS = """
{
  const view = Bokeh.Models["panel.models.esm.ReactComponent"].prototype.default_view.prototype
  const watched = new WeakSet()
  const watch = ({model, shadow_el: root}) => {
    if (watched.has(root) || !model.data?.properties.description) return
    const name = () => {
      const icons = root.querySelectorAll("span[aria-label]:empty:not([role])")
      for (const icon of icons) icon.setAttribute("role", "img")
    }
    watched.add(root)
    new MutationObserver(name).observe(root, {childList: true, subtree: true})
    name()
  }
  const draw = view.render
  view.render = function () {
    draw.call(this)
    watch(this)
  }
  for (const drawn of Bokeh.index.all_views()) if (drawn.shadow_el) watch(drawn)
}
"""
