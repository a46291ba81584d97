// The sign of waiting, which hides what is out of date in its positioned parent.
const LONGEST_DRAWING_MS = 10_000

// `activity` says what is being waited for, or "". The function returned shows any change in it.
function addCover(parent, view, activity, onLifted = () => {}) {
  const cover = Object.assign(document.createElement("div"), {className: "cover", role: "status"})
  parent.append(cover)
  const frame = () => new Promise(requestAnimationFrame)

  function show(words) {
    parent.ariaBusy = String(Boolean(words))
    cover.textContent = words
  }

  async function update() {
    if (activity()) return show(activity())
    await null // the rest of the server's message may replace the content
    const patience = new Promise((resolve) => setTimeout(resolve, LONGEST_DRAWING_MS))
    await Promise.race([view.child_views[0].ready, patience])
    await frame()
    if (activity()) return
    show("")
    onLifted()
  }

  show(activity())
  return update
}
