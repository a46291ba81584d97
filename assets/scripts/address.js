// Keeps the address up to date, so that a reload finds the work, and says when one is needed.
const OWN = ["study", "example", "page"]

function banner() {
  const bar = Object.assign(document.createElement("div"), {role: "alert"})
  bar.style.cssText = `position: fixed; inset: 0 0 auto; z-index: 9999; padding: 16px;
    background: #a32020; color: white; font: 16px/32px system-ui, sans-serif; text-align: center`
  const button = Object.assign(document.createElement("button"), {textContent: "Reload"})
  button.style.cssText = `margin-left: 16px; padding: 0 16px; border: 0; border-radius: 6px;
    background: white; color: #a32020; font: inherit; cursor: pointer`
  button.onclick = () => location.reload()
  bar.append(button)
  return bar
}

export function render({model, view}) {
  let study = null
  function show() {
    if (model.query === null) return
    const address = new URL(location.href)
    for (const name of OWN) {
      if (model.query[name]) address.searchParams.set(name, model.query[name])
      else address.searchParams.delete(name)
    }
    // Work that the tab moves on from stays within reach of the Back button.
    const movesOn = study && study !== model.query.study
    history[movesOn ? "pushState" : "replaceState"](null, "", address)
    study = model.query.study
  }
  show()
  model.on("query", show)
  addEventListener("popstate", () => location.reload())

  const bar = banner()
  view.model.document.on_event("connection_lost", () => {
    bar.replaceChildren(model.farewell, bar.lastChild)
    document.body.append(bar)
  })
}
