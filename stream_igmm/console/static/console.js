// The pages are complete as the server sends them. These modules add what needs a script.
import "./charts.js";
import "./decisions.js";
import "./keyboard.js";
import "./live.js";
import "./verdicts.js";
import "./watches.js";
import { complain, fetchPage, on, post } from "./page.js";

const root = document.documentElement;

on("click", "#theme", () => {
  const systemIsDark = matchMedia("(prefers-color-scheme: dark)").matches;
  const isDark = root.dataset.theme ? root.dataset.theme === "dark" : systemIsDark;
  root.dataset.theme = isDark ? "light" : "dark";
  document.cookie = `igmm-theme=${root.dataset.theme}; path=/; max-age=31536000; samesite=lax`;
});

on("click", "#show-keys", () => document.getElementById("keys").showModal());

on("click", "#sign-out", () =>
  post("/auth/logout", {}).then(() => location.assign("/auth/signed-out"), complain),
);

// Dates are left out, since a date field changes with each digit that is typed.
on("change", "[data-submit-on-change] select", (select) => select.form.requestSubmit());

// Empty fields stay out of the address, which people send to each other.
on("formdata", "form", (_, { formData }) => {
  for (const [name, value] of [...formData]) if (value === "") formData.delete(name);
});

// Return to the inbox with the filters that it had.
on("click", "[data-back]", (link) => {
  const previous = new URL(document.referrer || link.href);
  if (previous.origin === location.origin && previous.pathname === "/alerts") link.href = previous;
});

// A part that takes long is fetched apart. One fetch follows another, so the last is the newest.
let fetching = Promise.resolve();
const waiting = new Set();

function load(part) {
  if (waiting.has(part)) return;
  waiting.add(part);
  part.setAttribute("aria-busy", true);
  fetching = fetching.then(async () => {
    waiting.delete(part);
    await fetchPage(part.dataset.load)
      .then((loaded) => part.replaceChildren(...loaded.body.children))
      .catch((error) => part.replaceChildren(error.message));
    if (!waiting.has(part)) part.removeAttribute("aria-busy");
  });
}

document.querySelectorAll("[data-load]").forEach(load);
document.addEventListener("refreshed", () => {
  document.querySelectorAll("[data-reload]").forEach(load);
});
