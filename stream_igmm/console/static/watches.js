// Teaching a watch: the first example from a flight's page, and then one answer after another.
import { complain, get, on, post, refresh } from "./page.js";

on("focusin", "#find-more input", async ({ form, list }) => {
  const query = new URLSearchParams({ fleet: form.dataset.fleet });
  const watches = await get(`/api/v1/watches?${query}`).catch(() => []);
  list.replaceChildren(...watches.map(({ watch }) => new Option("", watch)));
});

on("submit", "#find-more", (form, event) => {
  event.preventDefault();
  const about = { fleet: form.dataset.fleet, watch: form.elements.watch.value.trim() };
  post("/api/v1/watches/answers", { ...about, flight_id: form.dataset.flight, answer: true })
    .then(() => location.assign(`/watch?${new URLSearchParams(about)}`))
    .catch(complain);
});

// The second half of a double click or tap must not answer for a flight that nobody has seen.
on("click", "[data-answer]", async (button, { detail: clicks }) => {
  const main = button.closest("main");
  if (main.hasAttribute("aria-busy") || clicks > 1) return;
  main.setAttribute("aria-busy", true);
  try {
    const { path, body } = JSON.parse(button.dataset.answer);
    await post(path, body);
    const next = new URL(location);
    next.searchParams.delete("flight_id");
    history.replaceState(null, "", next);
    await refresh();
    // A screen reader then reads out the new question.
    if (document.activeElement === document.body) {
      document.getElementById("question")?.focus({ preventScroll: true });
    }
  } catch (error) {
    complain(error);
  }
  main.removeAttribute("aria-busy");
});
