// Verdicts and comments: on one alert from its card, or on the selected rows of the inbox.
import { complain, counted, get, on, post, refresh, tell } from "./page.js";
import { allRows, currentRow } from "./rows.js";

const DONE = {
  confirmed: "confirmed",
  false_alarm: "closed as false alarm",
  data_problem: "closed as data problem",
  open: "reopened",
  "": "commented on",
};

// A group's ids are fetched when it is ticked, so a verdict never reaches an alert that came later.
const idsOf = new WeakMap();

const boxOf = (row) => row.querySelector(".tick input");
const selectedRows = () => allRows().filter((row) => boxOf(row)?.checked);

async function selectedIds() {
  return (await Promise.all(selectedRows().map((row) => idsOf.get(row)))).flat();
}

async function showCount() {
  const output = document.getElementById("selected");
  const { length } = await selectedIds();
  if (!output) return;
  const any = length && selectedRows().length;
  output.value = any ? `${counted(length, "alert")} selected; updates wait` : "Select alerts";
}

export function select(rows, checked) {
  for (const row of rows.filter(boxOf)) {
    boxOf(row).checked = checked;
    if (checked) idsOf.set(row, row.dataset.alerts ? get(row.dataset.alerts) : [row.dataset.alert]);
  }
  const all = document.getElementById("select-all");
  if (all) all.checked = selectedRows().length === allRows().length;
  showCount().catch(complain);
}

export function toggle(row) {
  if (row && boxOf(row)) select([row], !boxOf(row).checked);
}

// The form's own alert, or else the selected rows, or else the current row.
async function targets(form) {
  if (form.dataset.alert) return [form.dataset.alert];
  if (selectedRows().length) return selectedIds();
  const row = currentRow();
  if (row?.dataset.alert) return [row.dataset.alert];
  toggle(row);
  tell(row ? "This is a group. Repeat that to apply it to all of it." : "Select an alert first.");
  return [];
}

async function give(form, verdict) {
  const alert_ids = await targets(form);
  if (!alert_ids.length) return;
  const rows = allRows();
  const judged = selectedRows().length ? selectedRows() : [currentRow()];
  const following = rows.slice(rows.indexOf(judged.at(-1)) + 1)[0];
  const comment = form.elements.comment.value;
  await post("/api/v1/verdicts", { alert_ids, verdict: verdict || null, comment });
  form.reset();
  select(rows, false);
  tell(`${counted(alert_ids.length, "alert")} ${DONE[verdict]}.`);
  if (verdict) following?.focus();
  await refresh();
}

on("change", ".tick input", (box) => select([box.closest("[data-row]")], box.checked));
on("change", "#select-all", (box) => select(allRows(), box.checked));

on("submit", "form.verdict", async (form, event) => {
  event.preventDefault();
  if (form.ariaBusy) return;
  form.ariaBusy = "true";
  await give(form, event.submitter.value).catch(complain);
  form.ariaBusy = null;
});
