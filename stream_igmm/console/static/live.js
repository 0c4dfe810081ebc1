// Keeps a page current, and says so when it can't.
import { get, refresh } from "./page.js";

const POLL_MS = 700;
const POLL_PATIENCE_MS = 10_000;
// Flights that raise no alert don't change the marker, yet they change counts and times.
const LONGEST_UNREFRESHED_MS = 10_000;

const { dataset } = document.body;
const title = document.title;
let refreshedAt = Date.now();
let answeredAt = new Date();

// Nothing may move under someone who is selecting, dragging or deciding.
const isIdle = () => !document.querySelector("dialog[open], [data-row] :checked, .dragged");

function isDue(marker) {
  if (dataset.live === undefined || !isIdle()) return false;
  const least = marker === dataset.marker ? LONGEST_UNREFRESHED_MS : 1000 * dataset.live;
  return Date.now() - refreshedAt >= least;
}

function show({ state, label, warning }) {
  const feed = document.getElementById("feed");
  feed.dataset.state = state;
  feed.textContent = label;
  const banner = document.getElementById("warning");
  // A screen reader would read it out again each time that it is set.
  if (banner.textContent !== warning) banner.textContent = warning;
  document.title = state === "lost" ? `${label}: ${title}` : title;
}

function showFailure(error) {
  const since = answeredAt.toISOString().slice(0, 16).replace("T", " ");
  const signedOut = error.status === 401;
  const cause = signedOut ? "Your login has expired: reload to sign in again." : error.message;
  const warning = `${cause} This page has not been updated since ${since} UTC.`;
  show({ state: "lost", label: signedOut ? "Signed out" : "Not updating", warning });
}

async function poll() {
  try {
    const status = await get("/api/v1/status", { patience: POLL_PATIENCE_MS });
    if (isDue(status.marker)) {
      await refresh(isIdle);
      refreshedAt = Date.now();
    }
    answeredAt = new Date();
    show(status.feed);
  } catch (error) {
    showFailure(error);
  }
  setTimeout(poll, POLL_MS);
}

if (dataset.marker !== undefined) setTimeout(poll, POLL_MS);
