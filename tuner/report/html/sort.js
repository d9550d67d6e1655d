// A click on a column's head sorts by it, and a second click reverses. Empty cells always come last.
const byWords = new Intl.Collator(undefined, { numeric: true }).compare;

function keyOf(cell) {
  return "order" in cell.dataset ? Number(cell.dataset.order) : cell.textContent;
}

function compare(a, b, sign) {
  if (a === "" || b === "") return (a === "") - (b === "");
  if (typeof a !== typeof b) return typeof a === "number" ? -1 : 1;
  return sign * (typeof a === "number" ? a - b : byWords(a, b));
}

for (const head of document.querySelectorAll("th")) {
  head.addEventListener("click", () => {
    const sign = head.ariaSort === "ascending" ? -1 : 1;
    for (const other of head.parentElement.cells) other.ariaSort = null;
    head.ariaSort = sign > 0 ? "ascending" : "descending";
    const body = head.closest("table").tBodies[0];
    const rows = [...body.rows].map((row) => [keyOf(row.cells[head.cellIndex]), row]);
    body.append(...rows.sort(([a], [b]) => compare(a, b, sign)).map(([, row]) => row));
  });
}
