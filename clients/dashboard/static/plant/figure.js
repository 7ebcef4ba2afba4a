/** A panel on the page: its caption with the values at the cursor, and its chart while it is on screen. */

import { h, setText } from "../dom.js";
import { formatNumber } from "../format.js";
import { labelMisfit, misfitHeight, misfitLegend } from "../misfit-map.js";
import { PanelChart } from "./panel-chart.js";

/** @typedef {import("./panel-chart.js").Frame} Frame */

/**
 * @typedef {object} Gestures
 * @property {(share: number | null) => void} point Where the pointer is, as a share of the window.
 * @property {(from: number, to: number) => void} select
 * @property {(channel: string) => void} open
 */

export class Figure {
  /** @type {PanelChart | null} */
  #chart = null;
  /** @type {Frame | null} */
  #drawn = null;
  #cursor = h("div", { class: "cursor", hidden: true });
  #box = h("div", { class: "chart", role: "img" });
  #panel;
  #gestures;
  #readouts;

  /** @param {import("./panels.js").Panel} panel @param {Gestures} gestures */
  constructor(panel, gestures) {
    this.#panel = panel;
    this.#gestures = gestures;
    this.#readouts = panel.lines.map(() => h("span", { class: "readout" }));
    const keys = panel.lines.map((line, i) =>
      h("span", { class: "key" }, h("i", { class: line.role }), line.label, this.#readouts[i]),
    );
    const lanes = panel.lanes?.map(({ label }) => label);
    this.#box.ariaLabel = `Plot of ${panel.title}: ${lanes?.join(", ") ?? panel.note}`;
    if (lanes) this.#box.style.height = `${2.2 + 1.15 * lanes.length}rem`;
    if (panel.rows) {
      this.#box.role = "group"; // Its labels are buttons.
      this.#box.style.height = `${2.2 + misfitHeight(panel.rows)}rem`;
    }
    const caption = h(
      "figcaption",
      null,
      h("span", { class: "title" }, h("b", null, panel.title), " ", h("small", null, panel.note)),
      h("span", { class: "keys" }, panel.rows ? misfitLegend() : keys),
    );
    this.element = h("figure", { "data-panel": panel.id }, !lanes && caption, this.#box);
  }

  /** @param {Frame} frame @param {number | null} cursor A step. */
  draw(frame, cursor) {
    if (this.#chart === null) this.#chart = this.#build(frame);
    else if (this.#drawn !== frame) this.#chart.draw(frame);
    this.#drawn = frame;

    this.#cursor.hidden = cursor === null;
    if (cursor !== null) this.#cursor.style.left = `${(100 * (cursor - frame.start)) / (frame.end - frame.start)}%`;
    const { trace } = frame;
    const place =
      cursor === null ? trace.read("place", "k")[0].findLastIndex((k) => k !== null) : trace.indexOf(cursor);
    this.#panel.lines.forEach(({ group, key }, i) => {
      const ends = trace.read(group, key).map((values) => {
        const value = values[place];
        return group === "hypotheses" && value != null ? value.toFixed(2) : formatNumber(value, null, 4);
      });
      setText(this.#readouts[i], [...new Set(ends)].join(" to "));
    });
  }

  /** Give up the canvas. The next `draw` makes another. */
  release() {
    this.#chart?.destroy();
    this.#chart = this.#drawn = null;
  }

  /** @param {Frame} frame */
  #build(frame) {
    const chart = new PanelChart(this.#box, this.#panel, frame, this.#gestures.select);
    const { area } = chart;
    const point = (/** @type {PointerEvent} */ event) => {
      const { left, width } = area.getBoundingClientRect();
      this.#gestures.point((event.clientX - left) / width);
    };
    area.append(this.#cursor);
    if (this.#panel.rows) labelMisfit(area, this.#panel.rows, this.#gestures.open);
    area.addEventListener("pointerdown", point);
    area.addEventListener("pointermove", point);
    // A finger leaves as soon as it lifts, and its cursor should stay.
    area.addEventListener("pointerleave", (event) => event.pointerType === "touch" || this.#gestures.point(null));
    return chart;
  }
}
