// Sorting and filtering the tables.

// Cells with no value go last, whichever way the sort runs.
function byValue(descending, cellOf) {
  return (a, b) => {
    const [x, y] = [a, b].map((item) => cellOf(item).dataset.value);
    if (x === undefined || y === undefined) return (x === undefined) - (y === undefined);
    return descending ? y - x : x - y;
  };
}

function sortRows(table, column, descending, asText) {
  const cellOf = (row) => row.cells[column];
  const byText = (a, b) =>
    (descending ? -1 : 1) * cellOf(a).textContent.localeCompare(cellOf(b).textContent, "en", { numeric: true });
  const body = table.tBodies[0];
  body.append(...[...body.rows].sort(asText ? byText : byValue(descending, cellOf)));
}

function sortColumns(table, row, stubs, descending) {
  const order = [...row.cells].slice(stubs).sort(byValue(descending, (cell) => cell)).map((cell) => cell.cellIndex);
  for (const each of table.rows) each.append(...order.map((index) => each.cells[index]));
}

document.addEventListener("click", (event) => {
  const heading = event.target.closest("th");
  if (!heading?.querySelector("button")) return;
  const table = heading.closest("table");
  const stubs = Number(table.dataset.stubs);
  const asText = heading.scope === "col" && heading.cellIndex < stubs;
  const before = heading.getAttribute("aria-sort");
  const descending = before ? before === "ascending" : !asText;
  for (const other of table.querySelectorAll(`th[scope=${heading.scope}]`)) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
  if (heading.scope === "col") sortRows(table, heading.cellIndex, descending, asText);
  else sortColumns(table, heading.parentElement, stubs, descending);
});

function applyFilters(root) {
  const [target, suite] = ["target", "suite"].map((id) => document.getElementById(id).value);
  const differs = (wanted, own) => Boolean(wanted && own && wanted !== own);
  for (const figure of root.querySelectorAll(".chapter figure[data-suite]")) {
    const rows = [...figure.querySelectorAll("tbody tr")];
    for (const row of rows) row.hidden = differs(target, row.dataset.target);
    const emptied = rows.length > 0 && rows.every((row) => row.hidden);
    figure.hidden = emptied || differs(suite, figure.dataset.suite) || differs(target, figure.dataset.target);
  }
}

document.querySelector(".filters").addEventListener("change", () => applyFilters(document));
