// A line for each column of a file: its name, its role and some entries. All is set as text.
function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties))
}

export function render({model}) {
  const box = Object.assign(document.createElement("div"), {className: "scroller"})

  function draw() {
    box.replaceChildren()
    for (const {title, roles, rows} of model.previews) {
      add(box, "p", {textContent: title, className: "caption"})
      const body = add(add(box, "table", {className: "roles"}), "tbody")
      roles.forEach(([column, role], at) => {
        const line = add(body, "tr", {className: role})
        add(line, "th", {textContent: column})
        const list = add(add(line, "td"), "select", {ariaLabel: `Role of ${column}`})
        for (const [value, textContent] of model.roles) add(list, "option", {value, textContent})
        list.value = role
        list.onchange = () => model.send_msg({column, role: list.value})
        for (const row of rows) add(line, "td", {textContent: row[at], title: row[at]})
      })
    }
  }

  model.on("previews", draw)
  draw()
  return box
}
