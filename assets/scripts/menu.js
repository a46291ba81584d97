// A row of links to views. The frame around the views passes a click on to the server.
export function render({model}) {
  const menu = Object.assign(document.createElement("nav"), {ariaLabel: model.label})
  menu.className = model.label.toLowerCase()

  function mark(label) {
    for (const link of menu.children) link.ariaCurrent = link.textContent === label ? "page" : null
  }

  function makeLink() {
    const link = document.createElement("a")
    // The address gains the study's key as work goes on, and a link for a new tab needs it.
    link.onpointerdown = link.onfocus = () => aim(link)
    link.onclick = (event) => {
      if (event.ctrlKey || event.metaKey || event.shiftKey) return
      event.preventDefault()
      mark(link.textContent)
      dispatchEvent(new CustomEvent("view-wanted", {detail: link.dataset.view}))
    }
    return link
  }

  function aim(link) {
    const address = new URL(location.href)
    address.searchParams.set("page", link.dataset.view)
    link.href = address
  }

  // Links are reused, so that the keyboard's focus stays where it is.
  function show() {
    while (menu.children.length > model.entries.length) menu.lastChild.remove()
    model.entries.forEach(([label, view], place) => {
      const link = menu.children[place] ?? menu.appendChild(makeLink())
      link.textContent = label
      link.dataset.view = view
      aim(link)
    })
    menu.hidden = !model.entries.length
    mark(model.current)
  }

  model.on(["entries", "current"], show)
  addEventListener("view-shown", show) // the server may have answered a click with another view
  model.on("remove", () => removeEventListener("view-shown", show))
  show()
  return menu
}
