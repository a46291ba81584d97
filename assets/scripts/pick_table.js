// A table whose rows can be picked and sorted. Cells are only ever set as text.
function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties))
}

export function render({model}) {
  const box = Object.assign(document.createElement("div"), {className: "scroller"})
  let order = null

  function key(row, column) {
    const text = model.content.rows[row][column]
    return model.content.numbers.includes(column) ? parseFloat(text.replaceAll(",", "")) || 0 : text
  }

  function pick(row) {
    const others = model.picked.filter((other) => other !== row)
    model.picked = others.length < model.picked.length ? others : [...others, row]
  }

  function mark() {
    const picked = new Set(model.picked)
    for (const line of box.querySelectorAll("tbody tr")) line.ariaSelected = picked.has(line.row)
  }

  function draw() {
    const {header, rows, numbers} = model.content
    const align = (column) => (numbers.includes(column) ? "number" : "")
    box.replaceChildren()
    add(box, "button", {className: "csv", title: "Download this table", textContent: "CSV"})
    const table = add(box, "table", {className: "picks"})
    const head = add(add(table, "thead"), "tr")
    header.forEach((text, column) => {
      const sign = order?.column === column ? order.sign : 0
      add(add(head, "th", {className: align(column)}), "button", {
        textContent: text + ["\u00a0↓", "", "\u00a0↑"][sign + 1],
        onclick: () => {
          order = {column, sign: -sign || 1}
          draw()
        },
      })
    })
    const ranking = [...rows.keys()]
    if (order) {
      const keys = ranking.map((row) => key(row, order.column))
      ranking.sort((a, b) => order.sign * ((keys[a] > keys[b]) - (keys[a] < keys[b])))
    }
    const body = add(table, "tbody")
    for (const row of ranking) {
      // The Tab key stops at the table once, and the arrows move within it.
      const onkeydown = (event) => {
        if (event.key === "Enter") pick(row)
        const next = {ArrowUp: line.previousSibling, ArrowDown: line.nextSibling}[event.key]
        if (next) {
          event.preventDefault()
          next.focus()
        }
      }
      const line = add(body, "tr", {row, tabIndex: body.firstChild ? -1 : 0, onclick: () => pick(row), onkeydown})
      rows[row].forEach((text, column) => add(line, "td", {textContent: text, className: align(column)}))
    }
    mark()
  }

  model.on("content", draw)
  model.on("picked", mark)
  draw()
  return box
}
