// The keys that the help dialog lists.
import { allRows, currentRow, move, open } from "./rows.js";
import { select, toggle } from "./verdicts.js";

// On a flight with several alerts: the one that has the focus, or else the first that is open.
function verdictForm() {
  return (
    document.activeElement.closest("article")?.querySelector("form.verdict") ??
    document.querySelector("article:has(> header [data-tone=open]) form.verdict") ??
    document.querySelector("form.verdict")
  );
}

const press = (key) => verdictForm()?.querySelector(`[aria-keyshortcuts=${key}]`)?.click();

const ACTIONS = {
  j: () => move(1),
  k: () => move(-1),
  x: () => toggle(currentRow()),
  a: () => select(allRows(), true),
  c: press,
  f: press,
  d: press,
  r: press,
  m: () => verdictForm()?.elements.comment.focus(),
  "/": () => document.querySelector("[type=search]")?.focus(),
  "?": () => document.getElementById("keys").showModal(),
  Escape: () => select(allRows(), false),
};

document.addEventListener("keydown", (event) => {
  const { key, target } = event;
  if (event.ctrlKey || event.metaKey || event.altKey || target.closest("dialog")) return;
  if (target.matches("input:not([type=checkbox]), select")) {
    if (key === "Escape") target.blur();
  } else if (key === "Enter" && target.matches("[data-row]")) {
    open(target);
  } else if (Object.hasOwn(ACTIONS, key)) {
    event.preventDefault();
    // A key that is held down must not close one alert after another.
    if (!(event.repeat && ACTIONS[key] === press)) ACTIONS[key](key);
  }
});
