// A slide with its controls. Arrow keys turn the slides while it is in view.
const STEPS = {ArrowRight: 1, ArrowDown: 1, PageDown: 1, ArrowLeft: -1, ArrowUp: -1, PageUp: -1}

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties))
}

export function render({model, view}) {
  Object.defineProperty(view, "is_managed", {value: false, configurable: true})
  const stage = Object.assign(document.createElement("div"), {className: "stage"})
  const shown = add(stage, "div", {className: "shown"})
  shown.append(model.get_child("content"))
  const cover = addCover(shown, view, () => (model.drawn === model.index ? "" : "Drawing the slide…"))
  const turn = (step) => (model.index = Math.max(0, Math.min(model.count - 1, model.index + step)))
  const bar = add(stage, "div", {className: "turns"})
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

  function pressed(event) {
    const isTaken = event.composedPath()[0].matches?.("input, textarea, select, [role=menuitem]") || event.altKey
    if (event.key in STEPS && stage.checkVisibility() && !isTaken) {
      event.preventDefault()
      event.stopPropagation()
      turn(STEPS[event.key])
    }
  }

  document.addEventListener("keydown", pressed, true)
  model.on("remove", () => document.removeEventListener("keydown", pressed, true))
  model.on(["index", "drawn"], cover)
  model.on(["index", "count"], show)
  show()
  return stage
}
