// A slider for each parameter. One change is in flight at a time, so a slow redraw never queues up.
function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties))
}

export function render({model}) {
  const box = Object.assign(document.createElement("div"), {className: "sliders"})
  let waiting = false
  let overdue = null

  function send(released) {
    overdue = waiting ? {released} : null
    if (waiting) return
    waiting = true
    model.send_msg({positions: [...box.querySelectorAll("input")].map((i) => +i.value), released})
  }

  function draw() {
    box.replaceChildren()
    for (const [label, min, max, value] of model.rows) {
      const line = add(box, "label", {textContent: label})
      add(line, "output")
      const events = {oninput: () => send(false), onchange: () => send(true)}
      add(line, "input", {type: "range", ariaLabel: label, min, max, step: "any", value, ...events})
    }
    write()
  }

  function write() {
    box.querySelectorAll("output").forEach((output, at) => (output.textContent = model.texts[at]))
  }

  model.on("rows", draw)
  model.on("texts", write)
  model.on("msg:custom", () => {
    waiting = false
    if (overdue) send(overdue.released)
  })
  draw()
  return box
}
