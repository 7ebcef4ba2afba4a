/** A plant's last few minutes, from the polls that this page has made. */

/** @import { Status } from "../status.js" */

const SLOTS = 60;
const SLOT_MS = 3000;
const HEIGHT = 20;
const DECADES = 8;

export class Trend {
  /** Each slot keeps its worst poll, and is NaN if it had no fresh data. */
  levels = new Float32Array(SLOTS).fill(NaN);
  alarms = new Uint8Array(SLOTS);
  slot = 0;

  /**
   * @param {number} time Epoch milliseconds.
   * @param {Status} plant
   */
  add(time, plant) {
    this.advance(time);
    if (plant.alarm) this.alarms[SLOTS - 1] = 1;
    if (plant.stale) return;
    const misfit = Math.min(-Math.log10(plant.p_value ?? 1) / DECADES, 1);
    this.levels[SLOTS - 1] = Math.max(this.levels[SLOTS - 1] || 0, plant.attack_probability ?? 0, misfit);
  }

  /** @param {number} time */
  advance(time) {
    const slot = Math.floor(time / SLOT_MS);
    const passed = Math.min(Math.max(slot - this.slot, 0), SLOTS);
    this.levels.copyWithin(0, passed).fill(NaN, SLOTS - passed);
    this.alarms.copyWithin(0, passed).fill(0, SLOTS - passed);
    this.slot = slot;
  }
}

/** A picture of a trend: a line that breaks where data was missing, over the spans in alarm. */
export function sparkline() {
  const element = svg("svg", { class: "trend", viewBox: `0 0 ${SLOTS} ${HEIGHT}`, preserveAspectRatio: "none" });
  const spans = svg("path", { class: "spans" });
  const line = svg("path", { class: "line" });
  element.setAttribute("aria-hidden", "true");
  element.append(spans, line);

  /** @param {Trend} trend */
  function draw(trend) {
    trend.advance(Date.now());
    const { levels, alarms } = trend;
    const points = Array.from(levels, (level, x) => {
      if (Number.isNaN(level)) return "";
      const point = `${x + 0.5} ${((HEIGHT - 2) * (1 - level) + 1).toFixed(1)}`;
      return x === 0 || Number.isNaN(levels[x - 1]) ? `M${point}h0` : `L${point}`;
    });
    line.setAttribute("d", points.join(""));
    spans.setAttribute("d", Array.from(alarms, (alarm, x) => (alarm ? `M${x} 0h1v${HEIGHT}h-1z` : "")).join(""));
  }

  return { element, draw };
}

/**
 * @param {string} tag
 * @param {Record<string, string>} attributes
 */
function svg(tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}
