// The link to a shared report. It is built afresh, so that it holds nothing of this tab's query.
export function render({model}) {
  const box = document.createElement("div")
  const field = Object.assign(document.createElement("input"), {readOnly: true})
  const copy = document.createElement("button")
  field.ariaLabel = "Link to the report"
  field.onfocus = () => field.select()
  copy.onclick = async () => {
    field.select()
    try {
      await navigator.clipboard.writeText(field.value)
      copy.textContent = "Copied"
    } catch {
      // Without TLS a page has no clipboard.
      copy.textContent = document.execCommand("copy") ? "Copied" : "Press Ctrl+C"
    }
  }
  box.append(field, copy)

  function show() {
    box.className = model.key ? "link" : ""
    box.hidden = !model.key
    field.value = model.key ? `${location.origin}${location.pathname}?report=${model.key}` : ""
    copy.textContent = "Copy"
  }
  model.on("key", show)
  show()
  return box
}
