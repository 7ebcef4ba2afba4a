/** Steps as times. The plots run on steps, which every sample has, and are labelled with times where there are any. */

import { secondsOf } from "./trace.js";

const FIRST_DATE = 978307200; // Before 2001 a time is relative.
const DAY = 86400;
const TICKS = [
  ...[0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30],
  ...[1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720].map((minutes) => 60 * minutes),
  ...[1, 2, 7, 14, 28, 91, 365, 3650].map((days) => DAY * days),
];

export class Clock {
  /** @type {number[]} */
  #steps = [];
  /** @type {number[]} */
  #times = [];

  /** @param {import("./trace.js").Trace} trace @param {number} period */
  constructor(trace, period) {
    const [steps, times] = [trace.read("place", "k")[0], trace.read("place", "t")[0]];
    times.forEach((time, i) => {
      if (time == null || time <= (this.#times.at(-1) ?? -Infinity)) return;
      this.#times.push(time);
      this.#steps.push(Number(steps[i]));
    });
    const count = this.#times.length;
    this.timed = count > 0;
    /** Seconds a step. */
    this.pace =
      count > 1 ? (this.#times[count - 1] - this.#times[0]) / (this.#steps[count - 1] - this.#steps[0]) : period;
  }

  /** @param {number} k */
  describe(k) {
    return this.timed ? `${moment(this.#timeAt(k), this.pace < 1)}, step ${k}` : `step ${k}`;
  }

  /**
   * At most about `count` round times between two steps.
   * @param {number} from @param {number} to @param {number} count @returns {{k: number, label: string}[]}
   */
  ticks(from, to, count) {
    if (!this.timed) {
      const rough = Math.max((to - from) / count, 1);
      const power = 10 ** Math.floor(Math.log10(rough));
      const every = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
      return multiples(Math.max(from, 0), to, every).map((k) => ({ k, label: `k=${k}` }));
    }
    const [first, last] = [this.#timeAt(from), this.#timeAt(to)];
    const every = TICKS.find((seconds) => seconds * count >= last - first) ?? (last - first) / count;
    const dated = last >= FIRST_DATE;
    const zone = dated ? -60 * new Date(last * 1000).getTimezoneOffset() : 0;
    return multiples(first + zone, last + zone, every).map((local) => ({
      k: interpolate(this.#times, this.#steps, local - zone, 1 / this.pace),
      label: dated ? tickLabel(local, every) : moment(local),
    }));
  }

  /** @param {number} k */
  #timeAt(k) {
    return interpolate(this.#steps, this.#times, k, this.pace);
  }
}

/** A time in the browser's zone, with its date unless that is today. @param {number} seconds */
export function moment(seconds, precise = false) {
  const date = new Date(Math.round(seconds * 1000));
  if (seconds < FIRST_DATE || Number.isNaN(date.getTime())) return `${Number(seconds.toFixed(3))} s`;
  const text = written(seconds - 60 * date.getTimezoneOffset());
  return text.slice(date.toDateString() === new Date().toDateString() ? 11 : 0, precise ? 23 : 19);
}

/** A sample's time, if it is a date. @param {string | number | null} t */
export function plantTime(t) {
  const seconds = secondsOf(t);
  return seconds === null || seconds < FIRST_DATE ? null : moment(seconds);
}

/** @param {number} seconds */
function written(seconds) {
  return new Date(Math.round(seconds * 1000)).toISOString().replace("T", " ");
}

/** @param {number} local @param {number} every */
function tickLabel(local, every) {
  if (every >= DAY || local % DAY === 0) return written(local).slice(0, 10);
  return written(local).slice(11, every >= 60 ? 16 : every >= 1 ? 19 : 23);
}

/** @param {number} from @param {number} to @param {number} every */
function multiples(from, to, every) {
  const first = Math.ceil(from / every);
  return Array.from({ length: Math.floor(to / every) - first + 1 }, (_, i) => (first + i) * every);
}

/** @param {number[]} xs Rising. @param {number[]} ys @param {number} x @param {number} slope Beyond the ends. */
function interpolate(xs, ys, x, slope) {
  const next = xs.findIndex((each) => each >= x);
  if (next > 0) return ys[next] - ((xs[next] - x) * (ys[next] - ys[next - 1])) / (xs[next] - xs[next - 1]);
  const edge = next === 0 ? 0 : xs.length - 1;
  return ys[edge] + (x - xs[edge]) * slope;
}
