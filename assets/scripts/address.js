// Keeps the address up to date, for a reload and for Back and Forward, and says when to reload.
const OWN = ["study", "example", "page"]

const pageOf = (address) => new URLSearchParams(address.search).get("page") ?? ""

function withQuery(query) {
  const address = new URL(location.href)
  for (const name of OWN) {
    if (query[name]) address.searchParams.set(name, query[name])
    else address.searchParams.delete(name)
  }
  return address
}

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

// The browser's id says which work is its own. It is never part of an address, so it is not passed on.
function keepId(model) {
  const known = document.cookie.match(`(?:^|; )${model.cookie}=([0-9a-f]{32})(?:;|$)`)?.[1]
  const id = known ?? model.browser_id
  const secure = location.protocol === "https:" ? "; Secure" : ""
  document.cookie = `${model.cookie}=${id}; Path=/; Max-Age=${400 * 86400}; SameSite=Lax${secure}`
  if (id !== model.browser_id) model.browser_id = id
}

export function render({model, view}) {
  keepId(model)

  // Each entry of the history is marked with its piece of work, which a reload keeps.
  let work = history.state?.work ?? String(Math.random())
  let study = null
  let isReturning = false

  function show() {
    if (model.query === null) return
    const address = withQuery(model.query)
    // Work that the tab moves on from stays within reach of the Back button.
    const movesOn = study && study !== model.query.study
    const turns = study !== null && !isReturning && pageOf(address) !== pageOf(location)
    if (movesOn) work = String(Math.random())
    history[movesOn || turns ? "pushState" : "replaceState"]({work}, "", address)
    study = model.query.study
    sessionStorage.setItem(`work ${work}`, JSON.stringify(model.query))
  }
  show()
  model.on("query", show)

  // An entry may be older than its work's first autosave, so only its page is taken from it.
  addEventListener("popstate", ({state}) => {
    const page = pageOf(location)
    if (state?.work === work && model.query !== null) {
      isReturning = true
      history.replaceState(state, "", withQuery({...model.query, page}))
      dispatchEvent(new CustomEvent("view-wanted", {detail: page || model.first_page}))
    } else {
      const latest = JSON.parse(sessionStorage.getItem(`work ${state?.work}`))
      if (latest) history.replaceState(state, "", withQuery({...latest, page}))
      location.reload()
    }
  })
  addEventListener("view-shown", () => (isReturning = false))

  const bar = banner()
  view.model.document.on_event("connection_lost", () => {
    bar.replaceChildren(model.farewell, bar.lastChild)
    document.body.append(bar)
  })
}
