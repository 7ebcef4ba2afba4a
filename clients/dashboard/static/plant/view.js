/** The plant view: puts its parts together, and polls the status that keeps them current. */

import { ApiError, get, messageOf } from "../api.js";
import { emptyState, fill, h } from "../dom.js";
import { poll } from "../poll.js";
import { may, me } from "../session.js";
import { Attacks } from "./attacks.js";
import { PlotGrid } from "./plot-grid.js";
import { Controls } from "./controls.js";
import { Feed } from "./feed.js";
import { loadPlant } from "./plant.js";
import { suspectsNow } from "./suspects.js";
import { Verdict } from "./verdict.js";

const POLL_MS = 1000;
const POLL_TIMEOUT_MS = 5000;
const FIRST_SPAN = { fewestSteps: 300, seconds: 20, mostSteps: 20_000 };

/**
 * @param {HTMLElement} element
 * @param {string} id
 * @param {URLSearchParams} params `k` opens the plots at that step, and `revision` in that revision.
 * @returns {() => void}
 */
export function mountPlant(element, id, params) {
  let life = new AbortController();

  async function open() {
    life.abort();
    const { signal } = (life = new AbortController());
    try {
      const plant = await loadPlant(id, whole(params.get("revision")), signal);
      if (!signal.aborted) show(element, plant, whole(params.get("k")), signal, open);
    } catch (error) {
      if (signal.aborted) return;
      if (!(error instanceof ApiError)) throw error;
      const back = h("a", { href: "#/" }, "Go to the plants");
      fill(element, emptyState(`${id} cannot be shown`, error.message, " ", back));
      if (error.status === 0 || error.status >= 500) setTimeout(() => signal.aborted || open(), 2 * POLL_MS);
    }
  }

  element.classList.add("plant");
  fill(element, h("p", { class: "empty" }, "Loading…"));
  void open();
  return () => life.abort();
}

/**
 * @param {HTMLElement} element
 * @param {import("./types.js").Plant} plant
 * @param {number | null} marker
 * @param {AbortSignal} signal
 * @param {() => void} reopen Starts again, for a plant that is no longer the one shown.
 */
function show(element, plant, marker, signal, reopen) {
  const { fewestSteps, seconds, mostSteps } = FIRST_SPAN;
  const span = Math.min(Math.max(Math.round(seconds / plant.period), fewestSteps), mostSteps);
  let flowing = true;
  const verdict = new Verdict(plant);
  const attacks = "demo" in me && me.demo && plant.current ? new Attacks(plant.id) : null;
  const feed = new Feed(plant, signal, () => plotGrid.refresh());
  /** @type {PlotGrid} */
  const plotGrid = new PlotGrid(plant, feed, { marker, signal, onDraw: (frame) => controls.update(frame, flowing) });
  const controls = new Controls(plant, feed, plotGrid, { span, signal });
  const timeline = h("div", { class: "timeline" }, controls.element, plotGrid.events);
  fill(element, heading(plant), plant.current ? verdict.element : pastNotice(plant), attacks?.element, timeline, plotGrid.plots);
  stickBelowHeader(timeline, signal);
  feed.show(marker === null ? null : marker + span / 2, span);
  plotGrid.cursor = marker;

  let head = plant.latest ?? -1;
  /** @param {AbortSignal} run */
  async function refresh(run) {
    try {
      /** @type {import("./types.js").Status} */
      const status = await get(`/v1/plants/${plant.id}/status`, { signal: run, timeout: POLL_TIMEOUT_MS });
      if (plant.current) {
        if (status.revision !== plant.revision || (status.next_k ?? 0) <= head) return reopen();
        head = (status.next_k ?? 0) - 1;
      }
      feed.sync(head);
      plotGrid.blame(suspectsNow(status));
      flowing = !status.stale;
      if (plant.current) await verdict.show(status, run);
      await attacks?.refresh(run);
    } catch (error) {
      run.throwIfAborted();
      if (error instanceof ApiError && error.status === 404) return reopen();
      flowing = false;
      feed.hangUp();
      verdict.showUnknown(messageOf(error));
    }
    element.classList.toggle("frozen", !flowing && plant.current);
    plotGrid.refresh();
  }
  const polling = poll(refresh, () => POLL_MS);
  window.addEventListener("alarmchange", polling.now, { signal });
  document.addEventListener("visibilitychange", polling.now, { signal });
  signal.addEventListener("abort", polling.stop);
}

/** The page's header changes height when it wraps or warns. @param {HTMLElement} element @param {AbortSignal} signal */
function stickBelowHeader(element, signal) {
  const observer = new ResizeObserver(([{ contentRect }]) => (element.style.top = `${contentRect.height}px`));
  observer.observe(/** @type {HTMLElement} */ (document.getElementById("top")));
  signal.addEventListener("abort", () => observer.disconnect());
}

/** @param {import("./types.js").Plant} plant */
function heading({ id, kind, period, revision }) {
  const about = h("small", null, `${kind} · a sample every ${period} s · revision ${revision}`);
  return h(
    "div",
    { class: "toolbar" },
    h("h1", null, id, " ", about),
    h("a", { class: "button", href: `#/alarms?plant=${id}` }, "Its alarms"),
    may("operate") && h("a", { class: "button", href: `#/replay/${id}` }, "Replay a log"),
  );
}

/** @param {import("./types.js").Plant} plant */
function pastNotice({ id, revision }) {
  return h(
    "div",
    { class: "verdict card", "data-state": "past" },
    h("span", { class: "badge aside" }, "History"),
    h("p", { class: "sentence words", "data-testid": "verdict" }, `Revision ${revision} has ended`),
    h("a", { class: "button", href: `#/plants/${id}` }, "See the plant now"),
  );
}

/** @param {string | null} text */
function whole(text) {
  return text !== null && /^\d{1,16}$/.test(text) ? Number(text) : null;
}
