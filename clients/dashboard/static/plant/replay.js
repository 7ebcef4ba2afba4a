/** Replays an uploaded log through a plant's model, and shows what was found. */

import { messageOf, send } from "../api.js";
import { field, fill, h, setText } from "../dom.js";
import { formatCount } from "../format.js";

const TIMEOUT_MS = 600_000;

/** @typedef {{summary: string[], samples: number, alarms: number, report: string}} Outcome */

/**
 * @param {HTMLElement} element
 * @param {string} id
 * @returns {() => void}
 */
export function mountReplay(element, id) {
  const life = new AbortController();
  const file = h("input", { type: "file", required: true });
  const start = h("button", { class: "primary" }, "Replay");
  const progress = h("span", { class: "muted", role: "status" });
  const error = h("p", { class: "error", role: "alert" });
  const outcome = h("div");

  /** @param {Event} event */
  async function submit(event) {
    event.preventDefault();
    const log = file.files?.[0];
    if (!log) return;
    start.disabled = true;
    setText(progress, `Replaying ${log.name}…`);
    setText(error, "");
    fill(outcome);
    try {
      const path = `/v1/plants/${id}/replay?name=${encodeURIComponent(log.name)}`;
      fill(outcome, describe(log.name, await send("POST", path, log, { signal: life.signal, timeout: TIMEOUT_MS })));
    } catch (failure) {
      setText(error, messageOf(failure));
    }
    start.disabled = false;
    setText(progress, "");
  }

  element.classList.add("replay");
  fill(
    element,
    h(
      "div",
      { class: "toolbar" },
      h("h1", null, `Replay a log through ${id}`),
      h("a", { class: "button", href: `#/plants/${id}` }, "Back to the plant"),
    ),
    h(
      "form",
      { class: "card", onsubmit: submit },
      h("p", { class: "muted" }, "The log runs through a fresh copy of the estimator. The live plant and its alarms are not touched."),
      field("Log: CSV or JSON Lines, with the plant's signals", file),
      h("div", { class: "toolbar" }, start, progress),
      error,
    ),
    outcome,
  );
  return () => life.abort();
}

/** @param {string} name @param {Outcome} outcome */
function describe(name, { summary, samples, alarms, report }) {
  return h(
    "section",
    { class: "card", "data-testid": "replay-summary" },
    h(
      "div",
      { class: "toolbar" },
      h("h2", null, `${name}: ${formatCount(samples, "sample")}`),
      h("span", { class: alarms ? "badge alarm" : "badge" }, alarms ? `▲ ${formatCount(alarms, "alarm")}` : "No alarm"),
      h("a", { class: "button primary", href: report, target: "_blank", rel: "noopener" }, "Open the report"),
    ),
    h("pre", null, summary.join("\n")),
  );
}
