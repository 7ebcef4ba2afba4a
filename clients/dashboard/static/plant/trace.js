/** A window of results in fixed memory. */

/** @typedef {import("./types.js").Result} Result */
/** @typedef {string | number} Key */
/** @typedef {(number | null)[]} Series */

export const MOST_BUCKETS = 600;
const BAND = 2; // standard deviations
const WORST_MISFIT = 30;

/**
 * The last `span` steps up to `end`, as a ring of buckets that keep each quantity's least and greatest value.
 * So no spike or alarm is thinned away, and results may be added in any order and more than once.
 */
export class Trace {
  /** @type {Map<string, Map<Key, Float64Array>>} */
  #groups = new Map();
  #size;
  #noise;

  /** @param {number} end @param {number} span @param {number[]} noise The standard deviation of each reading. */
  constructor(end, span, noise) {
    this.#noise = noise;
    this.end = end;
    this.span = span;
    /** Steps in a bucket. */
    this.width = Math.ceil(span / MOST_BUCKETS);
    this.#size = Math.ceil(span / this.width) + 1;
  }

  get start() {
    return this.end - this.span + 1;
  }

  get bytes() {
    return [...this.#groups.values()].reduce((sum, group) => sum + group.size * this.#size * 16, 0);
  }

  /** Move the window on, and forget what leaves it. @param {number} end */
  advance(end) {
    if (end <= this.end) return;
    const first = this.#bucket(this.end) + 1;
    const last = Math.min(this.#bucket(end), first + this.#size - 1);
    this.end = end;
    if (first > last) return;
    for (const group of this.#groups.values()) {
      for (const column of group.values()) {
        for (let bucket = first; bucket <= last; bucket++) {
          const slot = this.#slot(bucket);
          column[slot] = column[slot + 1] = NaN;
        }
      }
    }
  }

  /** A result outside the window is left out. @param {Result} result */
  add(result) {
    if (result.k < this.start || result.k > this.end) return;
    const slot = this.#slot(this.#bucket(result.k));
    const { sample, truth } = result;
    /** @type {(group: string, key: Key, value: number | null | undefined) => void} */
    const put = (group, key, value) => this.#put(slot, group, key, value);
    /** @type {(group: string, values?: import("./types.js").Values) => void} */
    const putAll = (group, values) => values?.forEach((value, i) => put(group, i, value));

    /** @type {(group: string, key: Key, value: number | null, deviation?: number | null) => void} */
    const putBanded = (group, key, value, deviation) => {
      put(group, key, value);
      if (value == null || deviation == null) return;
      put(`${group}_band`, key, value - BAND * deviation);
      put(`${group}_band`, key, value + BAND * deviation);
    };

    put("place", "k", result.k);
    put("place", "t", secondsOf(result.t));
    for (const group of /** @type {const} */ (["x", "disturbance", "expected"])) {
      result[group]?.forEach((value, i) => putBanded(group, i, value, result[`${group}_std`]?.[i]));
    }
    putAll("sensor_bias", result.sensor_bias);
    if (!result.expected) putAll("y_estimate", result.y_estimate);
    result.disturbance?.forEach((added, i) => {
      const [command, deviation] = [sample?.rho[i] ? sample.u?.[i] : null, result.disturbance_std?.[i]];
      if (added != null && command != null) putBanded("received", i, command + added, deviation);
      if (added != null && deviation) put("u_misfit", i, added / deviation);
    });
    for (const name in result.hypotheses) put("hypotheses", name, result.hypotheses[name]);
    if (result.p_value != null) put("misfit", 0, Math.min(Math.abs(Math.log10(result.p_value)), WORST_MISFIT));
    if (result.restarted) put("event", "restarted", 1);
    if (result.alarm) {
      put("event", "alarm", 1);
      put("cause", result.cause ?? "unexplained", 1);
      for (const { name, score } of result.suspects ?? []) put("suspect", name, score);
      if (!result.suspects && /^(sensor|actuator):/.test(result.cause ?? "")) put("suspect", String(result.cause), 1);
    }
    if (sample) {
      const readings = result.y_conditioned ?? sample.y;
      putAll("y", readings);
      putAll("u", sample.u);
      if (sample.ids != null) put("event", "ids", Number(sample.ids));
      readings?.forEach((value, i) => {
        const expected = (result.expected ?? result.y_estimate)?.[i];
        const deviation = (result.expected_std ?? this.#noise)[i];
        if (value != null && expected != null && deviation) put("y_misfit", i, (value - expected) / deviation);
        if (value != null) return;
        put("missing", i, 1);
        put("event", "missing", 1);
      });
      sample.rho.forEach((arrived, i) => {
        if (arrived) return;
        put("lost", i, 1);
        put("event", "lost", 1);
      });
    }
    if (truth) {
      putAll("true_x", truth.x);
      putAll("true_disturbance", truth.disturbance);
      putAll("true_sensor_bias", truth.sensor_bias);
      put("event", "attack", truth.cause ? 1 : 0);
    }
  }

  /** Note that the plant sent nothing between two steps that it did send. @param {number} before @param {number} after */
  addGap(before, after) {
    const [from, to] = [Math.max(before + 1, this.start), Math.min(after - 1, this.end)];
    if (from > to) return;
    for (let bucket = this.#bucket(from); bucket <= this.#bucket(to); bucket++) {
      this.#put(this.#slot(bucket), "event", "gap", 1);
    }
  }

  /** @param {string} group @returns {Key[]} */
  keys(group) {
    return [...(this.#groups.get(group)?.keys() ?? [])];
  }

  /** @param {string} group @param {Key} key */
  has(group, key) {
    return this.#groups.get(group)?.has(key) ?? false;
  }

  /** The first step of each bucket that is in the window, oldest first. */
  steps() {
    const first = this.#bucket(this.start);
    return Array.from({ length: this.#count() }, (_, i) => Math.max((first + i) * this.width, this.start));
  }

  /** The place in `steps()` of the bucket that holds a step. @param {number} k */
  indexOf(k) {
    return this.#bucket(k) - this.#bucket(this.start);
  }

  /**
   * A quantity's least and greatest values, one for each of `steps()`.
   * @param {string} group @param {Key} key @returns {[Series, Series]}
   */
  read(group, key) {
    const column = this.#groups.get(group)?.get(key);
    const [first, count] = [this.#bucket(this.start), this.#count()];
    const [low, high] = [new Array(count).fill(null), new Array(count).fill(null)];
    for (let i = 0; column && i < count; i++) {
      const slot = this.#slot(first + i);
      if (Number.isNaN(column[slot])) continue;
      low[i] = column[slot];
      high[i] = column[slot + 1];
    }
    return [low, high];
  }

  /** The sum over the buckets of a quantity's greatest value. @param {string} group @param {Key} key */
  total(group, key) {
    return this.read(group, key)[1].reduce((/** @type {number} */ sum, value) => sum + (value ?? 0), 0);
  }

  #count() {
    return this.indexOf(this.end) + 1;
  }

  /** @param {number} k */
  #bucket(k) {
    return Math.floor(k / this.width);
  }

  /** @param {number} bucket */
  #slot(bucket) {
    return 2 * (((bucket % this.#size) + this.#size) % this.#size);
  }

  /** @param {number} slot @param {string} name @param {Key} key @param {number | null | undefined} value */
  #put(slot, name, key, value) {
    if (value == null) return;
    let group = this.#groups.get(name);
    if (!group) this.#groups.set(name, (group = new Map()));
    let column = group.get(key);
    if (!column) group.set(key, (column = new Float64Array(2 * this.#size).fill(NaN)));
    // Negated, so that a value replaces NaN.
    if (!(column[slot] <= value)) column[slot] = value;
    if (!(column[slot + 1] >= value)) column[slot + 1] = value;
  }
}

/** A sample's time in seconds, by the API's rule for numbers. @param {string | number | null} t */
export function secondsOf(t) {
  if (t == null) return null;
  if (typeof t === "string") return Date.parse(t) / 1000;
  return t / (t >= 1e17 ? 1e9 : t >= 1e14 ? 1e6 : t >= 1e11 ? 1e3 : 1);
}
