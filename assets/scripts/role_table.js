// A line for each column of a file: its name, its role and some entries. All is set as text.
function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties))
}

export function render({model}) {
  const box = Object.assign(document.createElement("div"), {className: "scroller"})
  let layout = null
  let tables = []

  function build() {
    box.replaceChildren()
    tables = model.previews.map(({roles, rows}) => {
      const caption = add(box, "p", {className: "caption"})
      const body = add(add(box, "table", {className: "roles"}), "tbody")
      const lines = roles.map(([column]) => {
        const line = add(body, "tr")
        add(line, "th", {textContent: column, scope: "row"})
        const list = add(add(line, "td", {style: "text-overflow: clip"}), "select", {ariaLabel: `Role of ${column}`})
        for (const [value, textContent] of model.roles) add(list, "option", {value, textContent})
        list.onchange = () => model.send_msg({column, role: list.value})
        return {line, list, cells: rows.map(() => add(line, "td")), role: null}
      })
      return {caption, lines}
    })
  }

  // The lists stay while the columns do. Each is written to only when the server changes its role,
  // so that neither an open list nor a choice that is still on its way is lost.
  function draw() {
    const next = JSON.stringify(model.previews.map((p) => [p.roles.map(([n]) => n), p.rows.length]))
    if (next !== layout) build()
    layout = next
    model.previews.forEach(({title, roles, rows}, table) => {
      tables[table].caption.textContent = title
      tables[table].lines.forEach((entry, at) => {
        const role = roles[at][1]
        if (role !== entry.role) entry.list.value = entry.role = role
        entry.list.disabled = model.is_read_only
        entry.line.className = `role-${role}`
        entry.cells.forEach((cell, row) => (cell.textContent = cell.title = rows[row][at]))
      })
    })
  }

  model.on("previews", draw)
  model.on("is_read_only", draw)
  draw()
  return box
}
