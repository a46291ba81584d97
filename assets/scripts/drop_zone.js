// Sends files in pieces, each after the server has answered the last, so that progress is real.
const PIECE = 3 * 2 ** 20

async function filesIn(entry) {
  if (entry.isFile) {
    const file = await new Promise((resolve, reject) => entry.file(resolve, reject))
    return [{name: entry.fullPath.slice(1), file}]
  }
  const reader = entry.createReader()
  const found = []
  for (;;) {
    const batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject))
    if (!batch.length) return found
    for (const child of batch) found.push(...(await filesIn(child)))
  }
}

const named = (files) => [...files].map((file) => ({name: file.name, file}))

async function dropped(transfer) {
  const entries = [...transfer.items].map((item) => item.webkitGetAsEntry()).filter(Boolean)
  return entries.length ? (await Promise.all(entries.map(filesIn))).flat() : named(transfer.files)
}

function base64(blob) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader()
    reader.onload = () => resolve(reader.result.slice(reader.result.lastIndexOf(",") + 1))
    reader.onerror = () => reject(reader.error)
    reader.readAsDataURL(blob)
  })
}

export function render({model, el}) {
  const input = Object.assign(document.createElement("input"), {type: "file", multiple: true, hidden: true})
  const button = Object.assign(document.createElement("button"), {textContent: model.label})
  button.className = model.whole_page ? "on-bar" : "zone"
  let answer = () => {}
  model.on("msg:custom", (accepted) => answer(accepted))
  const ask = (message) => new Promise((resolve) => {
    answer = resolve
    model.send_msg(message)
  })

  async function send(files) {
    const total = files.reduce((sum, {file}) => sum + file.size, 0)
    if (!(await ask({files: files.map(({name, file}) => [name, file.size])}))) return
    let sent = 0
    for (const [index, {file}] of files.entries()) {
      for (let start = 0; start < file.size; start += PIECE) {
        const piece = file.slice(start, start + PIECE)
        if (!(await ask({index, piece: await base64(piece)}))) return
        sent += piece.size
        const percent = Math.floor((100 * sent) / total)
        button.textContent = `Uploading, ${percent}%`
        button.style.setProperty("--done", `${percent}%`)
      }
    }
    await ask({done: true})
  }

  async function upload(found) {
    if (button.disabled) return
    button.disabled = true
    try {
      const files = await found
      if (files.length) await send(files)
    } catch (error) {
      await ask({failed: String(error.message)})
    }
    Object.assign(button, {disabled: false, textContent: model.label})
    button.style.removeProperty("--done")
    input.value = ""
  }

  const target = model.whole_page ? document : el
  for (const kind of ["dragover", "dragleave", "drop"]) {
    target.addEventListener(kind, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return
      event.preventDefault()
      event.stopPropagation()
      button.classList.toggle("over", kind === "dragover")
      if (kind === "drop") upload(dropped(event.dataTransfer))
    })
  }
  button.onclick = () => input.click()
  input.onchange = () => upload(named(input.files))
  el.append(button, input)
}
