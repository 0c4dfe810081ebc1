// The current row of a table, which the keyboard moves and a click opens.
import { on } from "./page.js";

let currentId = null;

export const allRows = () => [...document.querySelectorAll("[data-row]")];

// It is kept by id, so it stays the same alert while new ones arrive above it.
export const currentRow = () => currentId && document.getElementById(currentId);

function mark() {
  for (const row of allRows()) row.toggleAttribute("data-current", row.id === currentId);
}

export function move(step) {
  const rows = allRows();
  const index = Math.min(Math.max(rows.indexOf(currentRow()) + step, 0), rows.length - 1);
  rows[index]?.focus();
}

export function open(row) {
  row?.querySelector("[data-open]").click();
}

on("focusin", "[data-row]", (row) => {
  currentId = row.id;
  mark();
});

on("click", "[data-row]", (row, { target }) => {
  if (target.matches(".tick")) target.querySelector("input").click();
  else if (!target.closest("a, button, input") && getSelection().isCollapsed) open(row);
});

document.addEventListener("refreshed", mark);
