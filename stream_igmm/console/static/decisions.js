// The dialog that asks for the reason of a decision about a pattern or a model.
import { complain, on, post, refresh, tell } from "./page.js";

const dialog = document.getElementById("decision");
let decision;

on("click", "[data-decision]", (button) => {
  decision = JSON.parse(button.dataset.decision);
  const form = dialog.querySelector("form");
  form.reset();
  dialog.querySelector("h2").textContent = decision.title;
  dialog.querySelector("[data-effect]").textContent = decision.effect;
  dialog.querySelector(".primary").textContent = decision.words;
  dialog.querySelector(".refusal").replaceChildren();
  for (const label of dialog.querySelectorAll("[data-field]")) {
    label.hidden = label.control.disabled = label.dataset.field !== decision.field;
    label.control.value = decision.body[label.dataset.field] ?? "";
  }
  for (const option of form.elements.into.options) {
    option.hidden = option.disabled = Number(option.value) === decision.body.pattern;
  }
  dialog.showModal();
});

on("click", "[data-cancel]", () => dialog.close());

on("submit", "#decision form", async (form, event) => {
  event.preventDefault();
  const button = form.querySelector(".primary");
  const body = { ...decision.body, ...Object.fromEntries(new FormData(form)) };
  button.disabled = true;
  try {
    const { message } = await post(decision.path, body);
    dialog.close();
    tell(message);
    refresh().catch(complain);
  } catch (error) {
    form.querySelector(".refusal").textContent = error.message;
  }
  button.disabled = false;
});
