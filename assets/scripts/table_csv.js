// Makes every button of class "csv" download the table beside it, as it is shown.
if (!window.krigeboardTables) {
  window.krigeboardTables = true

  const field = (cell) => {
    let text = cell.textContent.replace(/\u00a0[↓↑]$/, "")
    if (cell.classList.contains("number") && cell.tagName === "TD") {
      text = text === "–" ? "" : text.replace(/(\d),(?=\d{3})/g, "$1")
    }
    // A spreadsheet would take anything else that starts like this for a formula.
    if (/^\s*[=@+\-\t\r]/.test(text) && !/^[-+]?[\d.]+(e[-+]?\d+)?%?$/.test(text)) text = `'${text}`
    return /[",;\n\r\t]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text
  }

  document.addEventListener("click", (event) => {
    const button = event.composedPath()[0]
    if (!button.classList?.contains("csv")) return
    const rows = [...button.parentElement.querySelectorAll("tr")].filter((row) => row.cells.length)
    const lines = rows.map((row) => [...row.cells].map(field).join(",") + "\n")
    const href = URL.createObjectURL(new Blob(["\ufeff", ...lines], {type: "text/csv"}))
    Object.assign(document.createElement("a"), {href, download: "table.csv"}).click()
    setTimeout(() => URL.revokeObjectURL(href), 10_000)
  })
}
