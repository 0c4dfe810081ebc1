// The keys that the help dialog lists.
import { allRows, currentRow, move, open } from "./rows.js";
import { select, toggle } from "./verdicts.js";

const verdictForm = () =>
  currentRow()?.querySelector("form.verdict") ?? document.querySelector(".bar form");

const press = (key) => verdictForm()?.querySelector(`[aria-keyshortcuts=${key}]`).click();
const control = (key) => document.querySelector(`[aria-keyshortcuts=${key}]`);
const answer = (key) => control(key)?.click();

const ACTIONS = {
  j: () => move(1),
  k: () => move(-1),
  x: () => toggle(currentRow()),
  a: () => select(allRows(), true),
  c: press,
  f: press,
  d: press,
  r: press,
  y: answer,
  n: answer,
  s: answer,
  w: (key) => control(key)?.focus(),
  u: (key) => (control(key) ?? document.querySelector("#toast button"))?.click(),
  m: () => verdictForm()?.elements.comment.focus(),
  "/": () => (document.querySelector("[type=search]") ?? document.querySelector(".find input"))?.focus(),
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
    // A key that is held down must not close one alert after another, or answer for every flight.
    if (!(event.repeat && [press, answer].includes(ACTIONS[key]))) ACTIONS[key](key);
  }
});
