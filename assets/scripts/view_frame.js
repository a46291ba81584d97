// Covers the views from a request for another until the server has answered and it is drawn.
export function render({model, view}) {
  const frame = Object.assign(document.createElement("div"), {className: "frame"})
  const heading = frame.appendChild(document.createElement("h1"))
  frame.append(model.get_child("content"))
  let ticket = model.answered
  const activity = () => model.activity || (model.answered === ticket ? "" : "Loading…")
  const update = addCover(frame, view, activity, () => dispatchEvent(new Event("view-shown")))

  function name() {
    heading.textContent = model.heading
    document.title = [model.heading, "Krigeboard"].filter(Boolean).join(" · ")
  }

  addEventListener("view-wanted", ({detail}) => {
    model.send_msg({view: detail, ticket: ++ticket})
    update()
  })
  model.on(["answered", "activity"], update)
  // Later than the address, so that the entry of the history that is left keeps its own title.
  model.on("heading", () => requestAnimationFrame(name))
  model.on("data_version", () => (frame.dataset.version = model.data_version))
  name()
  return frame
}
