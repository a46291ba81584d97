// A box that lays out its own contents, and that Bokeh's passes over the whole tab do not enter.
function seal(view) {
  const base = Object.getPrototypeOf(view)
  let depth = 0
  for (const pass of ["compute_layout", "invalidate_layout"]) {
    view[pass] = () => {
      depth++
      try {
        base[pass].call(view)
      } finally {
        depth--
      }
    }
  }
  const inside = () => (depth ? Reflect.get(base, "layoutable_views", view) : [])
  Object.defineProperty(view, "layoutable_views", {get: inside, configurable: true})
  Object.defineProperty(view, "is_managed", {value: false, configurable: true})
  // Bokeh asks this of all of a layout's descendants whenever it gains a child.
  view.r_after_render = () => view._was_built || base.r_after_render.call(view)
}

export function render({model, view, el}) {
  seal(view)
  function show() {
    el.style.contentVisibility = el.style.visibility = model.shown ? "" : "hidden"
    view.el.style.pointerEvents = model.shown ? "" : "none"
  }
  model.on("shown", show)
  show()
  return model.get_child("content")
}
