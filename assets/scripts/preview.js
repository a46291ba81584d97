// A document in a frame of its own, which cannot reach the dashboard and keeps its place on a change.
const tracker = (top) => `<script>
  addEventListener("load", () => scrollTo(0, ${top}))
  addEventListener("scroll", () => parent.postMessage(scrollY, "*"))
<\/script>`

export function render({model}) {
  const box = Object.assign(document.createElement("div"), {className: "preview"})
  const sheet = Object.assign(document.createElement("iframe"), {title: model.label})
  const sign = Object.assign(document.createElement("div"), {className: "cover", role: "status"})
  sheet.sandbox = "allow-scripts allow-downloads"
  box.append(sheet, sign)
  let top = 0
  let isLoading = false

  function wait() {
    box.ariaBusy = String(model.is_outdated || isLoading)
    sign.textContent = model.is_outdated || isLoading ? "Writing the report…" : ""
  }

  // A new frame each time, since loading into the old one would add to the tab's history.
  function show() {
    if (!model.markup) return wait()
    const next = sheet.cloneNode()
    next.srcdoc = model.markup + tracker(top)
    next.onload = () => ((isLoading = false), wait())
    isLoading = true
    box.firstChild.replaceWith(next)
    wait()
  }

  function scrolled({source, data}) {
    if (source === box.firstChild.contentWindow) top = Number(data) || 0
  }

  addEventListener("message", scrolled)
  model.on("remove", () => removeEventListener("message", scrolled))
  model.on("markup", show)
  model.on("is_outdated", wait)
  show()
  return box
}
