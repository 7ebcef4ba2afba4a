/** Draws one panel with uPlot. */

import { formatNumber } from "../format.js";

/** @typedef {import("./panels.js").Panel} Panel */
/** @typedef {import("./trace.js").Series} Series */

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

/** Set by a classic script, which runs before the modules. */
const { uPlot } = /** @type {any} */ (globalThis);
const LANE_AXIS = 7.8; // rem
const TRIFLE = 0.02;
const ONE_COLUMN = matchMedia("(max-width: 900px)");

/** The variable, the width and the dashes of each role; plant.css gives the keys the same. */
const LOOKS = /** @type {Record<string, [string, number, number[]]>} */ ({
  measured: ["faint", 1.5, []],
  estimate: ["signal", 1.25, []],
  truth: ["rival4", 1.5, [6, 4]],
  rival1: ["rival1", 2.25, []],
  rival2: ["rival2", 1.5, [6, 4]],
  rival3: ["rival3", 2, [2, 3]],
  rival4: ["rival5", 1.5, [9, 3, 2, 3]],
  alarm: ["alarm", 1, []],
  warning: ["warn", 1, []],
});

export class Chart {
  #panel;
  #frame;
  #plot;
  /** @type {[number, number]} */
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
    const select = (/** @type {any} */ plot) => {
      const { left, width } = plot.select;
      if (!width) return;
      plot.setSelect({ left: 0, width: 0 }, false);
      onSelect(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
    };
    const options = {
      width: box.clientWidth,
      height: box.clientHeight,
      padding: [frame.rem / 2, 2 * frame.rem, 0, 0],
      legend: { show: false },
      cursor: {
        x: false,
        y: false,
        points: { show: false },
        drag: { x: true, y: false, setScale: false, dist: 6 },
        bind: { dblclick: () => null },
      },
      scales: {
        x: { time: false, range: () => [this.#frame.start, this.#frame.end] },
        y: { range: () => this.#range },
      },
      axes: [this.#timeAxis(), this.#valueAxis()],
      ...this.#series(),
      hooks: { setSelect: [select], drawClear: [(/** @type {any} */ plot) => this.#backdrop(plot)] },
    };
    this.#plot = new uPlot(options, this.#data(), box);
  }

  /** The element that covers the plotting area. @returns {HTMLElement} */
  get area() {
    return this.#plot.over;
  }

  /** @param {Frame} frame */
  draw(frame) {
    this.#frame = frame;
    this.#plot.setData(this.#data());
  }

  destroy() {
    this.#plot.destroy();
  }

  /** Each line is a band's two edges, if it has one, and then its own high and low, which a thinned line needs. */
  #series() {
    /** @type {object[]} */
    const series = [{}];
    /** @type {object[]} */
    const bands = [];
    const pair = (/** @type {object} */ style, /** @type {() => string} */ fill) => {
      series.push({ ...style }, { ...style });
      bands.push({ series: [series.length - 2, series.length - 1], fill });
    };
    const hidden = { width: 0, points: { show: false } };
    for (const line of this.#panel.lines) {
      const [name, width, dash] = LOOKS[line.role];
      const stroke = () => this.#frame.colour(name);
      if (line.banded) pair(hidden, () => this.#frame.colour("band"));
      const points = { show: false, filter: lonely, size: 4, width: 0, fill: stroke };
      const paths = line.stepped ? { paths: uPlot.paths.stepped({ align: 1 }) } : {};
      pair({ stroke, width, dash: dash.map((length) => length * devicePixelRatio), points, ...paths }, stroke);
    }
    if (series.length === 1) series.push(hidden);
    return { series, bands };
  }

  #data() {
    const { trace, steps } = this.#frame;
    const nothing = steps.map(() => null);
    /** @type {Series[]} */
    const data = [];
    /** @type {Series} */
    let covered = this.#panel.range ?? [];
    if (this.#panel.beside) {
      const sizes = trace.read(...this.#panel.beside)[1].map((value) => Math.abs(value ?? 0));
      const trifle = TRIFLE * Math.max(...sizes);
      covered = covered.concat(-trifle, trifle);
    }
    for (const { group, key, banded } of this.#panel.lines) {
      if (banded) {
        const [low, high] = trace.read(`${group}_band`, key);
        data.push(high, low);
        // A filter's first bands are wide enough to flatten the rest, so only the last one sets the scale.
        const last = low.findLastIndex((value) => value !== null);
        covered = covered.concat(low[last], high[last]);
      }
      const [low, high] = trace.read(group, key);
      data.push(high, trace.width > 1 ? low : nothing);
      covered = covered.concat(low, high);
    }
    this.#range = this.#panel.lanes ? [0, this.#panel.lanes.length] : padded(covered);
    return [steps, ...(data.length ? data : [nothing])];
  }

  #axis() {
    const { rem } = this.#frame;
    return {
      font: `${Math.round(0.85 * rem)}px system-ui, sans-serif`,
      stroke: () => this.#frame.colour("muted"),
      grid: { stroke: () => this.#frame.colour("rule"), width: 1 },
      ticks: { show: false },
    };
  }

  #timeAxis() {
    /** @type {{k: number, label: string}[]} */
    let ticks = [];
    const splits = (/** @type {any} */ plot) => {
      const { clock, start, end, rem } = this.#frame;
      ticks = clock.ticks(start, end, Math.max(plot.width / rem / 8 - 1, 2));
      return ticks.map(({ k }) => k);
    };
    const axis = { ...this.#axis(), size: 1.7 * this.#frame.rem, splits, values: () => ticks.map(({ label }) => label) };
    // A grid line is drawn over the lanes, and could cover a short event.
    return this.#panel.lanes ? { ...axis, grid: { show: false } } : axis;
  }

  #valueAxis() {
    const { rem } = this.#frame;
    const { lanes } = this.#panel;
    if (lanes) {
      const splits = () => lanes.map((_, i) => lanes.length - i - 0.5);
      const values = () => lanes.map(({ label }) => label);
      return { ...this.#axis(), size: LANE_AXIS * rem, grid: { show: false }, splits, values };
    }
    /** @type {(plot: unknown, ticks: number[]) => string[]} */
    const values = (_, ticks) => ticks.map((tick) => formatNumber(tick, null, Math.abs(tick) < 1e-4 ? 2 : 7));
    // In one column, the plots line up with the lanes above them.
    return { ...this.#axis(), size: (ONE_COLUMN.matches ? LANE_AXIS : 5.2) * rem, space: 1.7 * rem, values };
  }

  /** Alarm spans, lost packets and lanes, under the lines. @param {any} plot */
  #backdrop(plot) {
    const { trace, alarms, marker, steps, colour } = this.#frame;
    const { lanes, cause, marks } = this.#panel;
    const { ctx, bbox } = plot;
    const pixel = (/** @type {number} */ k) =>
      Math.min(Math.max(plot.valToPos(k, "x", true), bbox.left), bbox.left + bbox.width);

    /**
     * However short a run of flags is, it is two pixels wide. `from` and `share` are parts of the plot's height.
     * @param {Series} flags @param {string} name
     */
    const shade = (flags, name, from = 0, share = 1) => {
      ctx.beginPath();
      for (let i = 0; i < flags.length; i++) {
        if (!flags[i]) continue;
        const left = pixel(steps[i] - 0.5);
        while (flags[i + 1]) i++;
        const width = Math.max(pixel(steps[i] + trace.width - 0.5) - left, 2 * devicePixelRatio);
        ctx.rect(Math.floor(left), bbox.top + from * bbox.height, width, share * bbox.height);
      }
      ctx.fillStyle = colour(name);
      ctx.fill();
    };

    ctx.save();
    if (lanes) {
      lanes.forEach(({ key, role }, i) => {
        const [from, share] = [(i + 0.15) / lanes.length, 0.7 / lanes.length];
        ctx.fillStyle = colour("hover");
        ctx.fillRect(bbox.left, bbox.top + from * bbox.height, bbox.width, share * bbox.height);
        shade(trace.read("event", key)[1], role === "measured" ? "muted" : LOOKS[role][0], from, share);
      });
    } else {
      const named = cause ? trace.read("cause", cause)[1] : alarms;
      shade(alarms, "alarm-other");
      if (cause) shade(named, "alarm-other");
      shade(named, "alarm", 0, 0.03);
      if (marks) shade(trace.read(...marks)[1], "muted", 0.95, 0.05);
    }
    if (marker !== null && marker >= this.#frame.start && marker <= this.#frame.end) {
      ctx.fillStyle = colour("text");
      ctx.fillRect(Math.round(pixel(marker)), bbox.top, devicePixelRatio, bbox.height);
    }
    ctx.restore();
  }
}

/** A scale that covers the values, with some room. @param {Series} values @returns {[number, number]} */
function padded(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value == null) continue;
    if (value < low) low = value;
    if (value > high) high = value;
  }
  if (low > high) return [0, 1];
  // Rounding noise is not a signal, and uPlot cannot tick a range that narrow.
  const flat = high - low <= Math.max(Math.abs(high) * 1e-9, 1e-12);
  const margin = flat ? Math.max(Math.abs(high) * 0.05, 1e-3) : (high - low) * 0.1;
  return [low - margin, high + margin];
}

/** A value between two gaps has no line, so it gets a dot. @param {any} plot @param {number} series */
function lonely(plot, series) {
  /** @type {Series} */
  const values = plot.data[series];
  const found = [];
  for (let i = 0; i < values.length; i++) {
    if (values[i] != null && values[i - 1] == null && values[i + 1] == null) found.push(i);
  }
  return found.length ? found : null;
}
