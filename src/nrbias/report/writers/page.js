"use strict";
// Filtering and sorting for the long tables. Rows stay under their group, and a printed page has every row.
const collator = new Intl.Collator(document.documentElement.lang, { numeric: true });
const words = (node) => node.textContent.trim();

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// What a cell sorts by, or null if it is empty or suppressed.
function sortKey(cell, isText) {
  const shown = words(cell);
  if (isText) return shown && shown !== "‡" ? shown : null;
  const found = shown.replaceAll(",", "").replace("−", "-").replace("∞", "1e999").match(/-?\d*\.?\d+(e[-+]?\d+)?/);
  if (!found) return null;
  return shown.startsWith("<") ? found[0] * (1 - 1e-9) : Number(found[0]);
}

function addFilter(table, groups) {
  const total = groups.reduce((sum, group) => sum + group.rows.length, 0);
  const input = make("input", { type: "search", autocomplete: "off" });
  const status = make("span", {}, `${total.toLocaleString("en")} rows`);
  input.setAttribute("aria-label", `Filter ${words(table.caption)}`);
  status.setAttribute("role", "status");
  const caption = make("span", { id: table.caption.id }, ...table.caption.childNodes);
  table.caption.removeAttribute("id");
  table.setAttribute("aria-labelledby", caption.id);
  table.caption.append(caption, make("div", { className: "filter" }, make("label", {}, "Filter", input), status));
  input.addEventListener("input", () => {
    const terms = input.value.toLowerCase().split(/\s+/);
    let shown = 0;
    for (const group of groups) {
      const before = shown;
      for (const row of group.rows) {
        const text = [group.title, ...[...row.cells].map(words)].join(" ").toLowerCase();
        if (!row.classList.toggle("filtered", !terms.every((term) => text.includes(term)))) shown += 1;
      }
      group.body.classList.toggle("filtered", shown === before);
    }
    status.textContent = `${shown < total ? `${shown.toLocaleString("en")} of ` : ""}${total.toLocaleString("en")} rows`;
  });
}

// Rows are sorted within each group, and groups by their first row shown. Direction 0 is the report's own order.
function sort(table, groups, column, isText, direction) {
  const compare = (one, other) => {
    if (direction === 0) return 0;
    if (one.key === null || other.key === null) return (one.key === null) - (other.key === null);
    return direction * (isText ? collator.compare(one.key, other.key) : (one.key > other.key) - (one.key < other.key));
  };
  const keyed = groups.map((group) => {
    const rows = group.rows.map((row) => ({ row, key: sortKey(row.cells[column], isText) })).sort(compare);
    for (const { row } of rows) group.body.append(row);
    const first = rows.find(({ row }) => !row.classList.contains("filtered")) ?? rows[0];
    return { group, key: column === 0 && group.title ? group.title : first.key };
  });
  for (const { group } of keyed.sort(compare)) table.append(group.body);
}

function addSorting(table, groups) {
  const headers = [...table.tHead.querySelectorAll("th")];
  for (const header of headers) {
    const button = make("button", { type: "button" }, ...header.childNodes);
    header.append(button);
    button.addEventListener("click", () => {
      const direction = { ascending: -1, descending: 0 }[header.getAttribute("aria-sort")] ?? 1;
      for (const other of headers) other.removeAttribute("aria-sort");
      if (direction) header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
      sort(table, groups, header.cellIndex, header.classList.contains("words"), direction);
    });
  }
}

// A link into a folded part opens it.
for (const link of document.querySelectorAll("a[href^='#']")) {
  link.addEventListener("click", () => document.querySelector(link.hash)?.closest("details")?.setAttribute("open", ""));
}

for (const table of document.querySelectorAll(".long table")) {
  const groups = [...table.tBodies].map((body) => {
    const heading = body.querySelector(".group");
    return { body, title: heading ? words(heading) : "", rows: [...body.rows].filter((row) => row !== heading) };
  });
  addFilter(table, groups);
  addSorting(table, groups);
}
