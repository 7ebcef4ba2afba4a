// Plots that share one time axis, one cursor and one zoom. shell.py joins chart.js, misfit-map.js, this file and a report's own script.

const HEIGHT = 132, STRIP_HEIGHT = 48, Y_AXIS = 84, RIGHT = 40;
// Seconds between ticks. Dates are ticked as plain numbers, since uPlot's follow the browser's clock changes.
const DATE_TICKS = [
  [0.001, [1, 2, 5, 10, 20, 50, 100, 200, 500]], [1, [1, 2, 5, 10, 15, 30]], [60, [1, 2, 5, 10, 15, 30]],
  [3600, [1, 2, 3, 6, 12]], [86400, [1, 2, 4, 7, 14, 28, 56, 91, 182, 365, 730, 1825, 3650, 36500]],
].flatMap(([unit, counts]) => counts.map((count) => count * unit));

const SYNC = { key: "time", filters: { pub: (type) => type === "mousemove" || type === "mouseleave" } };

const colour = (role) => getComputedStyle(document.documentElement).getPropertyValue(`--${role}`);

/** Text is only ever set as text, so a name cannot become markup. */
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

function number(value, digits = 5) {
  const size = Math.abs(value);
  if (size >= 1e10 || (size > 0 && size < 1e-4)) return Number(value.toPrecision(digits)).toExponential();
  return String(size >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits)));
}

const date = (seconds) => new Date(Math.round(seconds * 1000)).toISOString().replace("T", " ");

/** In UTC. The day is named on the first tick and where it changes. */
function dateLabels(chart, ticks, axis, space, every) {
  if (every >= 86400) return ticks.map((tick) => date(tick).slice(0, 10));
  const end = every >= 60 ? 16 : every >= 1 ? 19 : 23, day = (tick) => Math.floor(tick / 86400);
  return ticks.map((tick, i) => date(tick).slice(day(tick) === day(ticks[i - 1]) ? 11 : 5, end));
}

/**
 * `axis` is {kind: "date" | "seconds" | "step" | "row", x, end, thinned}, and `alarms` a list of {start, end, cause}.
 * `onCursor` gets an index into x, or null; `onZoom` whether all is in view.
 */
class PlotGroup {
  constructor(axis, alarms, { onCursor, onZoom }) {
    Object.assign(this, { axis, alarms, onCursor, onZoom, charts: new Map(), strips: [] });
    this.whole = this.range = [axis.x[0], axis.end];
    this.builders = new Map();
    // Only plots near the window exist, so that hundreds of signals cost no more than ten.
    this.nearby = new IntersectionObserver((entries) => {
      for (const { target, isIntersecting } of entries) {
        this.charts.get(target)?.destroy();
        this.charts.delete(target);
        if (isIntersecting && this.builders.has(target)) this.charts.set(target, this.builders.get(target)());
      }
    }, { rootMargin: "600px" });
    this.resized = new ResizeObserver((entries) => {
      for (const { target } of entries) {
        const chart = this.charts.get(target);
        if (chart && target.clientWidth) chart.setSize({ width: target.clientWidth, height: chart.height });
      }
    });
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
      for (const chart of this.charts.values()) chart.redraw(true, true);
    });
  }

  zoom(start = this.whole[0], end = this.whole[1]) {
    this.range = [Math.max(start, this.whole[0]), Math.min(end, this.whole[1])];
    for (const [box, chart] of this.charts) {
      if (this.strips.includes(box)) chart.redraw();
      else chart.setScale("x", { min: this.range[0], max: this.range[1] });
    }
    this.onZoom(this.range.every((edge, i) => edge === this.whole[i]));
  }

  /** The whole log's alarms, with the part in view marked. */
  strip(box) {
    this.strips.push(box);
    this.#place(box, STRIP_HEIGHT, () => createChart(box, {
      ...this.#options(),
      lines: [],
      padding: [0, RIGHT, 0, Y_AXIS + 1],
      xRange: () => this.whole,
      yRange: () => [0, 1],
      yAxis: { show: false },
      backdrop: (shade) => {
        shade([{ start: this.range[0], end: this.range[1] }], "window");
        shade(this.alarms, "alarm", 0.2, 0.6);
      },
    }, { x: this.axis.x, lines: [] }));
  }

  /**
   * `panel` is {title, note, unit, cause, range, lines}; a line is {label, role, stepped, values, band}, where
   * `values` and `band` are functions that give [low, high]: the same array twice for a plain line.
   */
  plot(panel) {
    const readouts = panel.lines.map(() => element("output"));
    const keys = panel.lines.map((line, i) => {
      // Room for the widest value, or a caption of many keys would wrap as the cursor moves.
      if (panel.range && this.axis.thinned) readouts[i].style.minWidth = "11ch";
      const swatch = element("i");
      swatch.style.color = `var(--${line.role})`;
      return element("span", "key", swatch, line.label, readouts[i]);
    });
    const about = [panel.note, panel.unit].filter(Boolean).join(", ");
    const title = element("span", "", element("b", "", panel.title), " ", element("small", "", about));
    const box = element("div");
    this.#place(box, HEIGHT, () => this.#chart(box, panel, readouts));
    return element("figure", "plot", element("figcaption", "", title, ...keys), box);
  }

  /** A heat map. Each of `rows` also has the `colours` of its points. */
  misfit(title, note, rows, open) {
    const rem = parseFloat(getComputedStyle(document.documentElement).fontSize), { x, end } = this.axis;
    const box = element("div"), options = this.#options({ sync: SYNC });
    this.#place(box, 30 + rem * misfitHeight(rows), () => {
      const chart = createChart(box, {
        ...options,
        lines: [],
        padding: [6, RIGHT, 0, 0],
        xRange: () => this.range,
        yRange: () => [0, 1],
        xAxis: { ...options.xAxis, grid: { show: false } },
        yAxis: { size: 7.8 * rem, grid: { show: false }, values: () => [] },
        hooks: { setCursor: [({ cursor }) => this.onCursor(cursor.idx)] },
        backdrop: (shade) => shadeMisfit(shade, rows.map(({ colours }) => colours), (i) => x[i] ?? end),
      }, { x, lines: [] });
      labelMisfit(chart.over, rows, open);
      return chart;
    });
    const caption = element("span", "", element("b", "", title), " ", element("small", "", note));
    return element("figure", "plot", element("figcaption", "", caption, misfitLegend()), box);
  }

  /** Replaces what is in `parent`, and lets go of the plots that were there. */
  fill(parent, ...children) {
    for (const box of [...this.builders.keys()].filter((each) => parent.contains(each))) {
      this.nearby.unobserve(box);
      this.resized.unobserve(box);
      this.charts.get(box)?.destroy();
      this.charts.delete(box);
      this.builders.delete(box);
    }
    parent.replaceChildren(...children);
  }

  #place(box, height, build) {
    box.style.height = `${height}px`;
    this.builders.set(box, build);
    this.nearby.observe(box);
    this.resized.observe(box);
  }

  #chart(box, panel, readouts) {
    const lines = panel.lines.map((line) => ({ values: line.values(), band: line.band?.() }));
    const show = ({ cursor: { idx }, scales: { y } }) => {
      // A small swing around a large value needs more digits.
      const digits = Math.min(4 + Math.round(Math.log10(1 + Math.abs(y.max) / (y.max - y.min))) || 4, 15);
      lines.forEach(({ values: [low, high] }, i) => {
        const text = (value) => (panel.range ? value.toFixed(2) : number(value, digits));
        const ends = idx == null || low[idx] == null ? [] : [text(low[idx]), text(high[idx])];
        readouts[i].value = [...new Set(ends)].join(" to ");
      });
    };
    const named = this.alarms.filter((alarm) => alarm.cause === panel.cause);
    const others = this.alarms.filter((alarm) => alarm.cause !== panel.cause);
    return createChart(box, {
      ...this.#options({ sync: SYNC }),
      lines: panel.lines.map(({ role, stepped, band }) => (
        { colour: role, width: role === "faint" || role === "alarm" ? 1.5 : 1, stepped, banded: Boolean(band) }
      )),
      padding: [6, RIGHT, 0, 0],
      xRange: () => this.range,
      yRange: (low, high) => paddedRange(panel.range ?? [low, high]),
      yAxis: { size: Y_AXIS, space: 24, values: (_, ticks) => ticks.map((tick) => number(tick, 12)) },
      hooks: { setCursor: [show, (chart) => this.onCursor(chart.cursor.idx)] },
      backdrop: (shade) => {
        shade(others, "alarm-other");
        shade(named, "alarm-named");
        shade(panel.cause ? named : others, "alarm", 0, 0.03);
      },
    }, { x: this.axis.x, lines });
  }

  #options(cursor) {
    const label = {
      seconds: (tick) => `${number(tick, 12)} s`,
      step: (tick) => (tick % 1 ? "" : `k=${tick}`),
      row: (tick) => (tick % 1 ? "" : `row ${tick}`),
    };
    const ticks = this.axis.kind === "date"
      ? { incrs: DATE_TICKS, values: dateLabels }
      : { values: (_, values) => values.map(label[this.axis.kind]) };
    return {
      colour,
      fontSize: 12,
      xAxis: { size: 24, space: 110, ...ticks },
      cursor: { bind: { dblclick: () => () => this.zoom() }, ...cursor },
      onSelect: (from, to) => this.zoom(from, to),
    };
  }
}
