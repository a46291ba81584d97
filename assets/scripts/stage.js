// A slide with its controls. Arrow keys turn the slides while it is in view.
const STEPS = {ArrowRight: 1, ArrowDown: 1, PageDown: 1, ArrowLeft: -1, ArrowUp: -1, PageUp: -1}

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties))
}

export function render({model, view}) {
  Object.defineProperty(view, "is_managed", {value: false, configurable: true})
  const stage = Object.assign(document.createElement("div"), {className: "stage"})
  add(stage, "div", {className: "shown"}).append(model.get_child("content"))
  const turn = (step) => (model.index = Math.max(0, Math.min(model.count - 1, model.index + step)))
  const bar = add(stage, "nav")
  const back = add(bar, "button", {textContent: "‹", ariaLabel: "Previous slide", onclick: () => turn(-1)})
  const place = add(bar, "span", {ariaLive: "polite"})
  const next = add(bar, "button", {textContent: "›", ariaLabel: "Next slide", onclick: () => turn(1)})
  const fill = () => (document.fullscreenElement ? document.exitFullscreen() : stage.requestFullscreen())
  add(bar, "button", {textContent: "Full screen", className: "words", onclick: fill})

  function show() {
    place.textContent = `${model.index + 1} of ${model.count}`
    back.disabled = model.index <= 0
    next.disabled = model.index >= model.count - 1
  }

  // For someone who moves about with the Tab key, the arrows stay with the page's tabs.
  let tabbed = false
  const clicked = () => (tabbed = false)

  function pressed(event) {
    tabbed ||= event.key === "Tab"
    const taken = `input, textarea, select, [role=menuitem]${tabbed ? ", [role=tab]" : ""}`
    const isTaken = event.composedPath()[0].matches?.(taken) || event.altKey
    if (event.key in STEPS && stage.checkVisibility() && !isTaken) {
      event.preventDefault()
      event.stopPropagation()
      turn(STEPS[event.key])
    }
  }

  document.addEventListener("keydown", pressed, true)
  document.addEventListener("pointerdown", clicked)
  model.on("remove", () => {
    document.removeEventListener("keydown", pressed, true)
    document.removeEventListener("pointerdown", clicked)
  })
  model.on(["index", "count"], show)
  show()
  return stage
}
