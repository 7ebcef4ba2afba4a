/** Draws one panel of the plant view, from the window of results. */

import { columnsOf, createChart, paddedRange } from "../chart.js";
import { formatNumber } from "../format.js";
import { misfitColours, shadeMisfit } from "../misfit-map.js";

/** @import { Data, Extremes, Series, Shade } from "../chart.js" */
/** @import { Panel } from "./panels.js" */

/**
 * What all the plots draw at one moment.
 * @typedef {object} Frame
 * @property {import("./trace.js").Trace} trace
 * @property {import("./clock.js").Clock} clock
 * @property {number[]} steps
 * @property {number} start
 * @property {number} end
 * @property {Series} alarms
 * @property {number | null} marker The step that the address names.
 * @property {(name: string) => string} colour A CSS variable's value.
 * @property {number} rem In pixels.
 */

const LANE_AXIS = 7.8; // rem
const NEGLIGIBLE = 0.02; // of the signal that a panel is `beside`
const ONE_COLUMN = matchMedia("(max-width: 900px)");

/** The colour, the width and the dashes of each role; plant.css repeats them for the legend. */
const STYLES = /** @type {Record<string, [string, number, number[]]>} */ ({
  measured: ["faint", 1.5, []],
  suspect: ["alarm", 1.5, []],
  estimate: ["signal", 1.25, []],
  truth: ["rival4", 1.5, [6, 4]],
  rival1: ["rival1", 2.25, []],
  rival2: ["rival2", 1.5, [6, 4]],
  rival3: ["rival3", 2, [2, 3]],
  rival4: ["rival5", 1.5, [9, 3, 2, 3]],
  alarm: ["alarm", 1, []],
  warning: ["warn", 1, []],
});

export class PanelChart {
  #panel;
  #frame;
  #plot;
  #range = [0, 1];

  /**
   * @param {HTMLElement} box
   * @param {Panel} panel
   * @param {Frame} frame
   * @param {(from: number, to: number) => void} onSelect
   */
  constructor(box, panel, frame, onSelect) {
    this.#panel = panel;
    this.#frame = frame;
    const lines = panel.lines.map(({ role, stepped, banded }) => {
      const [colour, width, dash] = STYLES[role];
      return { colour, width, dash, stepped, banded };
    });
    this.#plot = createChart(box, {
      lines,
      colour: (name) => this.#frame.colour(name),
      fontSize: Math.round(0.85 * frame.rem),
      padding: [frame.rem / 2, 2 * frame.rem, 0, 0],
      xRange: () => [this.#frame.start, this.#frame.end],
      yRange: () => this.#range,
      xAxis: this.#timeAxis(),
      yAxis: this.#valueAxis(),
      cursor: { x: false, bind: { dblclick: () => null } },
      backdrop: (shade) => this.#backdrop(shade),
      onSelect,
    }, this.#data());
  }

  /** The element that covers the plotting area. @returns {HTMLElement} */
  get area() {
    return this.#plot.over;
  }

  /** @param {Frame} frame */
  draw(frame) {
    this.#frame = frame;
    this.#plot.setData(columnsOf(this.#data()));
  }

  destroy() {
    this.#plot.destroy();
  }

  /** Also sets the range of the y axis. @returns {Data} */
  #data() {
    const { trace, steps } = this.#frame;
    /** @type {Series} */
    let covered = this.#panel.range ?? [];
    if (this.#panel.beside) {
      const sizes = trace.read(...this.#panel.beside)[1].map((value) => Math.abs(value ?? 0));
      const negligible = NEGLIGIBLE * Math.max(...sizes);
      covered = covered.concat(-negligible, negligible);
    }
    const lines = this.#panel.lines.map(({ group, key, banded }) => {
      const band = banded ? trace.read(`${group}_band`, key) : undefined;
      if (band) {
        // A filter's first bands are wide enough to flatten the rest, so only the last one sets the scale.
        const last = band[0].findLastIndex((value) => value !== null);
        covered = covered.concat(band[0][last], band[1][last]);
      }
      const [low, high] = trace.read(group, key);
      covered = covered.concat(low, high);
      return { band, values: /** @type {Extremes} */ ([trace.width > 1 ? low : high, high]) };
    });
    this.#range = this.#panel.lanes ? [0, this.#panel.lanes.length] : paddedRange(covered);
    return { x: steps, lines };
  }

  #timeAxis() {
    /** @type {{k: number, label: string}[]} */
    let ticks = [];
    const splits = (/** @type {any} */ plot) => {
      const { clock, start, end, rem } = this.#frame;
      ticks = clock.ticks(start, end, Math.max(plot.width / rem / 8 - 1, 2));
      return ticks.map(({ k }) => k);
    };
    const axis = { size: 1.7 * this.#frame.rem, splits, values: () => ticks.map(({ label }) => label) };
    // A grid line is drawn over the lanes, and could cover a short event.
    return this.#panel.lanes || this.#panel.rows ? { ...axis, grid: { show: false } } : axis;
  }

  #valueAxis() {
    const { rem } = this.#frame;
    const { lanes, rows } = this.#panel;
    if (rows) return { size: LANE_AXIS * rem, grid: { show: false }, values: () => [] };
    if (lanes) {
      const splits = () => lanes.map((_, i) => lanes.length - i - 0.5);
      const values = () => lanes.map(({ label }) => label);
      return { size: LANE_AXIS * rem, grid: { show: false }, splits, values };
    }
    /** @type {(plot: unknown, ticks: number[]) => string[]} */
    const values = (_, ticks) => ticks.map((tick) => formatNumber(tick, null, Math.abs(tick) < 1e-4 ? 2 : 7));
    // In one column, the plots line up with the lanes above them.
    return { size: (ONE_COLUMN.matches ? LANE_AXIS : 5.2) * rem, space: 1.7 * rem, values };
  }

  /** Alarm spans, lost packets and lanes, under the lines. @param {Shade} shade */
  #backdrop(shade) {
    const { trace, alarms, marker, start, end } = this.#frame;
    const { lanes, rows, cause, marks } = this.#panel;
    if (rows) {
      const colours = rows.map(({ group, key }) => misfitColours(trace.read(group, key)));
      shadeMisfit(shade, colours, (i) => (this.#frame.steps[i] ?? end + 1) - 0.5);
    } else if (lanes) {
      lanes.forEach(({ key, role }, i) => {
        const [from, share] = [(i + 0.15) / lanes.length, 0.7 / lanes.length];
        shade([{ start, end }], "hover", from, share);
        shade(this.#spans(trace.read("event", key)[1]), role === "measured" ? "muted" : STYLES[role][0], from, share);
      });
    } else {
      const named = this.#spans(cause ? trace.read("cause", cause)[1] : alarms);
      shade(this.#spans(alarms), "alarm-other");
      if (cause) shade(named, "alarm-other");
      shade(named, "alarm", 0, 0.03);
      if (marks) shade(this.#spans(trace.read(...marks)[1]), "muted", 0.95, 0.05);
    }
    if (marker !== null) shade([{ start: marker, end: marker }], "text");
  }

  /** The runs of steps in which a flag is set. @param {Series} flags */
  #spans(flags) {
    const { trace, steps } = this.#frame;
    const spans = [];
    for (let i = 0; i < flags.length; i++) {
      if (!flags[i]) continue;
      const start = steps[i] - 0.5;
      while (flags[i + 1]) i++;
      spans.push({ start, end: steps[i] + trace.width - 0.5 });
    }
    return spans;
  }
}
