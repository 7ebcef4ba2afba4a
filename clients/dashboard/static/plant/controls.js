/** Pause, zoom and history, by button and by key, and a line that says what is in view. */

import { h, setText } from "../dom.js";
import { formatAge, formatCause, formatCount } from "../format.js";
import { LONGEST_SPAN, SHORTEST_SPAN } from "./feed.js";
import { hasManySignals } from "./panels.js";

export class Controls {
  #mode = h("span", { class: "badge", "data-testid": "mode" });
  #window = h("span", { class: "muted", "data-testid": "window" });
  #moment = h("span", { class: "moment", "data-testid": "cursor" });
  #buttons;
  #feed;
  #plotGrid;

  /**
   * @param {import("./types.js").Plant} plant
   * @param {import("./feed.js").Feed} feed
   * @param {import("./plot-grid.js").PlotGrid} plotGrid
   * @param {{span: number, signal: AbortSignal}} options `span` is the one to begin with.
   */
  constructor(plant, feed, plotGrid, { span, signal }) {
    this.#feed = feed;
    this.#plotGrid = plotGrid;
    /** @type {(label: string, key: string, onclick: () => void) => HTMLButtonElement} */
    const button = (label, key, onclick) => h("button", { onclick, title: `Key: ${key}`, "data-key": key }, label);
    this.#buttons = {
      pause: button("Pause", "p", () => (feed.live ? feed.pause() : feed.show(null, feed.trace.span))),
      earlier: button("Earlier", "[", () => this.#pan(-0.5)),
      later: button("Later", "]", () => this.#pan(0.5)),
      zoomIn: button("Zoom in", "+", () => this.#zoom(0.5)),
      zoomOut: button("Zoom out", "-", () => this.#zoom(2)),
    };
    this.#buttons.pause.hidden = !plant.current;
    const search = h("input", {
      type: "search",
      placeholder: "Find a signal",
      "aria-label": "Find a signal",
      hidden: !hasManySignals(plant),
      oninput: () => plotGrid.search(search.value),
    });
    const buttons = Object.values(this.#buttons);
    this.element = h("div", { class: "toolbar" }, buttons, search, this.#mode, this.#window, this.#moment);
    for (const part of [plotGrid.events, plotGrid.plots]) part.addEventListener("dblclick", () => feed.show(null, span));
    window.addEventListener("keydown", (event) => this.#press(event), { signal });
  }

  /** @param {import("./panel-chart.js").Frame | null} frame @param {boolean} flowing Whether fresh data is coming in. */
  update(frame, flowing) {
    const { live, trace, latest, loading, error } = this.#feed;
    setText(this.#buttons.pause, live ? "Pause" : "Go live");
    this.#buttons.earlier.disabled = trace.start <= 0;
    this.#buttons.later.disabled = live || trace.end >= latest;
    this.#buttons.zoomIn.disabled = trace.span <= SHORTEST_SPAN;
    this.#buttons.zoomOut.disabled = trace.span >= LONGEST_SPAN;
    setText(this.#mode, live ? (flowing ? "Live" : "Not updating") : "Paused");
    this.#mode.className = `badge ${live && flowing ? "" : "warn"}`;

    const steps = formatCount(trace.span, "step");
    const parts = [frame?.clock.timed ? `${formatAge(trace.span * frame.clock.pace + 1e-3)}, ${steps}` : steps];
    if (trace.width > 1) parts.push(`extremes of every ${trace.width}`);
    if (error) parts.push(`history is incomplete: ${error}`);
    else if (loading) parts.push("reading history…");
    setText(this.#window, parts.join(" · "));

    const { cursor } = this.#plotGrid;
    if (frame === null || cursor === null) return setText(this.#moment, "");
    const causes = trace.keys("cause").filter((cause) => trace.read("cause", cause)[1][trace.indexOf(cursor)]);
    const alarms = causes.map((cause) => `alarm: ${formatCause(String(cause))}`);
    setText(this.#moment, [frame.clock.describe(cursor), ...alarms].join(" · "));
  }

  /** @param {number} share Of the window. */
  #pan(share) {
    const { trace, latest } = this.#feed;
    this.#feed.show(Math.min(trace.end + share * trace.span, latest), trace.span);
  }

  /** Zooms around the cursor, or else the middle; a live window stays live. @param {number} factor */
  #zoom(factor) {
    const { trace, live, latest } = this.#feed;
    const about = this.#plotGrid.cursor ?? trace.end - trace.span / 2;
    const end = Math.min(about + (trace.end - about) * factor, Math.max(latest, trace.end));
    this.#feed.show(live ? null : end, trace.span * factor);
  }

  /** @param {KeyboardEvent} event */
  #press(event) {
    const typing = event.target instanceof Element && event.target.closest("input, select, textarea, dialog");
    if (typing || event.ctrlKey || event.metaKey || event.altKey) return;
    const key = event.key === "=" ? "+" : event.key;
    const button = Object.values(this.#buttons).find((each) => each.dataset.key === key && !each.hidden);
    const { trace } = this.#feed;
    if (button) button.click();
    else if (key === "Escape") this.#plotGrid.cursor = null;
    else if (key === "ArrowLeft" || key === "ArrowRight") {
      const stride = trace.width * (event.shiftKey ? 10 : 1) * (key === "ArrowLeft" ? -1 : 1);
      this.#plotGrid.cursor = (this.#plotGrid.cursor ?? trace.end) + stride;
    } else return;
    event.preventDefault();
  }
}
