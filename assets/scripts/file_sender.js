// Saves each file that the server sends.
export function render({model}) {
  model.on("msg:custom", async ({name, content}) => {
    const file = await fetch(`data:application/octet-stream;base64,${content}`)
    const href = URL.createObjectURL(await file.blob())
    Object.assign(document.createElement("a"), {href, download: name}).click()
    setTimeout(() => URL.revokeObjectURL(href), 60_000)
  })
}
