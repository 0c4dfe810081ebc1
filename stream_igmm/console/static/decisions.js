// The dialog that asks for the reason of a decision about a pattern, a watch or a model.
import { complain, on, post, refresh, tell } from "./page.js";

const CONFLICT = 409;
const TRIAL_POLL_MS = 1000;
const DOUBLE_CLICK_MS = 700;

const dialog = document.getElementById("decision");
let decision;

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

on("click", "[data-decision]", (button) => {
  decision = JSON.parse(button.dataset.decision);
  const form = dialog.querySelector("form");
  const others = [...document.getElementById("joinable").options].filter(
    (option) => Number(option.value) !== decision.body.pattern,
  );
  form.elements.into.replaceChildren(...others.map((option) => option.cloneNode(true)));
  form.reset();
  dialog.querySelector("h2").textContent = decision.title;
  dialog.querySelector("[data-effect]").textContent = decision.effect;
  dialog.querySelector(".primary").textContent = decision.words;
  dialog.querySelector(".refusal").replaceChildren();
  for (const label of dialog.querySelectorAll("[data-field]")) {
    label.hidden = label.control.disabled = label.dataset.field !== decision.field;
    if (label.control.type === "checkbox") continue;
    label.control.value = decision.body[label.dataset.field] ?? "";
  }
  dialog.showModal();
});

on("click", "[data-trial]", (button) =>
  post("/api/v1/model/trial", { fleet: button.dataset.trial })
    .then(() => refresh())
    .catch(complain),
);

// A trial writes nothing to the store, so its end doesn't update the page as other changes do.
async function followTrial() {
  const isFollowed = () => document.querySelector("[data-running]") && !dialog?.open;
  // The banner says so if the console doesn't answer.
  if (isFollowed()) await refresh(isFollowed).catch(() => {});
  setTimeout(followTrial, TRIAL_POLL_MS);
}

if (document.getElementById("renewal")) followTrial();

on("click", "[data-cancel]", () => dialog.close());

// The person has now been told of all up to `version`, and may overrule it, but not by a slip.
function offerToOverrule(version) {
  const unchecked = { if_status: undefined, if_taught: undefined };
  decision.body = { ...decision.body, if_version: version, ...unchecked };
  dialog.querySelector(".primary").textContent = `${decision.words} all the same`;
  dialog.querySelector("[data-cancel]").focus();
}

on("submit", "#decision form", async (form, event) => {
  event.preventDefault();
  const button = form.querySelector(".primary");
  const body = { ...decision.body, ...Object.fromEntries(new FormData(form)) };
  button.disabled = true;
  try {
    const { message } = await post(decision.path, body);
    // The next decision must start from a page that shows this one.
    await refresh().catch(complain);
    dialog.close();
    tell(message);
  } catch (error) {
    form.querySelector(".refusal").textContent = error.message;
    if (error.status === CONFLICT) {
      offerToOverrule(error.body.version);
      await Promise.all([refresh().catch(complain), pause(DOUBLE_CLICK_MS)]);
    }
  }
  button.disabled = false;
});
