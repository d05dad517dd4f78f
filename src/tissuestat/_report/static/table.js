// Sorting and filtering of the tables that the template wrote.

const alphabet = new Intl.Collator("en", { numeric: true });

function sortRows(table, heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const cell = (row) => row.cells[heading.cellIndex];
  const number = (row) => Number(cell(row).dataset.order.replace("inf", "Infinity"));
  const byText = (a, b) => sign * alphabet.compare(cell(a).textContent, cell(b).textContent);
  // Rows without a number come last in either direction.
  const byNumber = (a, b) => Number.isNaN(number(a)) - Number.isNaN(number(b)) || sign * (number(a) - number(b)) || 0;
  const body = table.tBodies[0];
  body.append(...[...body.rows].sort(heading.classList.contains("label") ? byText : byNumber));
}

function filterRows(box) {
  const query = box.querySelector("[type=search]").value.trim();
  const words = query.toLowerCase().split(/\s+/);
  const onlyFindings = box.querySelector("[type=checkbox]").checked;
  const rows = [...box.querySelector("tbody").rows];
  for (const row of rows) {
    const labels = [...row.querySelectorAll(".label")].map((cell) => cell.textContent).join(" ").toLowerCase();
    row.hidden = !words.every((word) => labels.includes(word)) || (onlyFindings && !row.classList.contains("found"));
  }
  // This is printed too, so that a filtered table is not taken for the whole.
  const filters = [query && `matching “${query}”`, onlyFindings && "findings only"].filter(Boolean);
  const shown = `${rows.filter((row) => !row.hidden).length} of ${rows.length} rows`;
  box.querySelector("output").textContent = [shown, ...filters].join(", ");
}

function setUpTable(box) {
  const table = box.querySelector("table");
  for (const heading of table.tHead.rows[0].cells) heading.addEventListener("click", () => sortRows(table, heading));
  box.addEventListener("input", () => filterRows(box));
  filterRows(box);
}
