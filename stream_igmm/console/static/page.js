// Talking to the server, and updating the page in place.

const PATIENCE_MS = 30_000;
const TOAST_MS = 6000;

// Listens on the document, so that the handler outlives the elements that an update replaces.
export function on(type, selector, handle) {
  document.addEventListener(type, (event) => {
    const element = event.target.closest?.(selector);
    if (element) handle(element, event);
  });
}

export class Refusal extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

async function request(address, { patience = PATIENCE_MS, ...options } = {}) {
  let response;
  try {
    const signal = AbortSignal.timeout(patience);
    response = await fetch(address, { signal, redirect: "manual", ...options });
  } catch {
    throw new Refusal("The console does not answer.");
  }
  // The only redirect that these requests can meet is the one to the login.
  if (response.type === "opaqueredirect") throw new Refusal("Your login has expired.", 401);
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refusal(body.detail ?? `The console answered ${response.status}.`, response.status);
}

export async function get(address, options) {
  return (await request(address, options)).json();
}

export async function post(address, body) {
  const headers = { "Content-Type": "application/json" };
  const response = await request(address, { method: "POST", headers, body: JSON.stringify(body) });
  return response.status === 204 ? null : response.json();
}

export async function fetchPage(address) {
  return new DOMParser().parseFromString(await (await request(address)).text(), "text/html");
}

const asServed = new WeakMap();
for (const region of document.querySelectorAll("[data-region]")) {
  asServed.set(region, region.outerHTML);
}
let latestRefresh = 0;

// Renders the page again on the server, and swaps in the regions that changed.
// `wanted` is asked once the answer is here, since the person may have started on something.
export async function refresh(wanted = () => true) {
  const turn = ++latestRefresh;
  const fresh = await fetchPage(location.href);
  if (turn !== latestRefresh || !wanted()) return;
  for (const region of document.querySelectorAll("[data-region]")) {
    const replacement = fresh.getElementById(region.id);
    if (!replacement) return location.reload();
    if (replacement.outerHTML !== asServed.get(region)) swap(region, replacement);
  }
  document.body.dataset.marker = fresh.body.dataset.marker;
  document.dispatchEvent(new Event("refreshed"));
}

function swap(region, replacement) {
  asServed.set(replacement, replacement.outerHTML);
  for (const row of replacement.querySelectorAll("[data-row]")) {
    row.toggleAttribute("data-fresh", !document.getElementById(row.id));
  }
  const focused = region.contains(document.activeElement) && document.activeElement.closest("[id]");
  region.replaceWith(replacement);
  if (focused) document.getElementById(focused.id)?.focus({ preventScroll: true });
}

let toastTimer;

export function tell(message, failed = false) {
  const toast = document.getElementById("toast");
  toast.textContent = message;
  toast.toggleAttribute("data-failed", failed);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => toast.replaceChildren(), failed ? 3 * TOAST_MS : TOAST_MS);
}

export function complain(error) {
  tell(error.message, true);
}

export function counted(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}
