/** Keeps the window of results filled: from the watch socket, and from history for whatever the socket missed. */

import { get, messageOf, socket } from "../api.js";
import { Trace } from "./trace.js";

/** @typedef {import("./types.js").Result} Result */

const PAGE = 2000; // steps
const PAGE_TIMEOUT_MS = 15_000;
export const SHORTEST_SPAN = 10;
export const LONGEST_SPAN = 250_000;

export class Feed {
  /** Why history could not be read; empty if it could. */
  error = "";
  /** Whether the window follows the latest step. */
  live = false;
  /** Whether the window has had its first page, and so is worth drawing. */
  ready = false;
  #plant;
  #signal;
  #onChange;
  /** @type {WebSocket | null} */
  #socket = null;
  /** @type {{from: number, to: number} | null} What is still to be read from history. */
  #wanted = null;
  #reading = false;
  /** The last step that the server had at the previous `sync`. */
  #promised = -1;

  /** @param {import("./types.js").Plant} plant @param {AbortSignal} signal @param {() => void} onChange */
  constructor(plant, signal, onChange) {
    this.#plant = plant;
    this.#signal = signal;
    this.#onChange = onChange;
    this.latest = plant.latest ?? -1;
    this.trace = new Trace(0, SHORTEST_SPAN, plant.noise);
    signal.addEventListener("abort", () => this.#socket?.close());
  }

  get loading() {
    return this.#reading || this.#wanted !== null;
  }

  /** @param {number | null} end The window's last step, or `null` to follow the latest. @param {number} span */
  show(end, span) {
    span = Math.round(Math.min(Math.max(span, SHORTEST_SPAN), LONGEST_SPAN));
    this.live = end === null && this.#plant.current;
    this.trace = new Trace(Math.max(Math.round(end ?? this.latest), 0), span, this.#plant.noise);
    this.ready = false;
    this.#wanted = null;
    this.#want(this.trace.start, this.trace.end);
  }

  pause() {
    this.live = false;
    this.#onChange();
  }

  /**
   * Call this whenever the server has answered. It reconnects, and reads what the socket has not brought in time.
   * @param {number} head The last step that the server has.
   */
  sync(head) {
    if (this.#plant.current && this.#socket === null) this.#connect();
    if (this.#promised > this.latest) this.#catchUp(head);
    this.#promised = head;
    void this.#read();
  }

  /** Drop a socket that may be dead without knowing it. */
  hangUp() {
    this.#socket?.close();
    this.#socket = null;
  }

  #connect() {
    const watch = (this.#socket = socket(`/v1/plants/${this.#plant.id}/watch?samples=true`));
    /** @type {number | null} The previous step on this socket, unless something was missed since. */
    let previous = null;
    watch.addEventListener("message", ({ data }) => {
      const result = JSON.parse(data);
      if (result.revision !== this.#plant.revision) {
        previous = null;
        return;
      }
      if (previous === null && result.k > this.latest + 1) this.#catchUp(result.k);
      this.#reach(result.k);
      if (previous !== null) this.trace.addGap(previous, result.k);
      this.trace.add(result);
      previous = result.k;
      if (result.k <= this.trace.end) this.#onChange();
    });
    watch.addEventListener("close", () => {
      if (this.#socket === watch) this.#socket = null;
    });
  }

  /** @param {number} k */
  #reach(k) {
    this.latest = Math.max(this.latest, k);
    if (this.live) this.trace.advance(k);
  }

  /** @param {number} k */
  #catchUp(k) {
    const from = this.latest;
    this.#reach(k);
    this.#want(from, k);
  }

  /** @param {number} from @param {number} to */
  #want(from, to) {
    this.#wanted = { from: Math.min(from, this.#wanted?.from ?? from), to: Math.max(to, this.#wanted?.to ?? to) };
    void this.#read();
  }

  async #read() {
    if (this.#reading || this.#wanted === null) return;
    this.#reading = true;
    this.#onChange();
    while (this.#wanted !== null) {
      const [trace, range] = [this.trace, this.#wanted];
      this.#wanted = null;
      try {
        await this.#readRange(trace, range);
        this.error = "";
      } catch (error) {
        this.error = messageOf(error);
        if (trace === this.trace) this.#want(range.from, range.to);
        break;
      }
    }
    this.#reading = false;
    this.#onChange();
  }

  /** Newest first. `range` shrinks as it is read. @param {Trace} trace @param {{from: number, to: number}} range */
  async #readRange(trace, range) {
    const { id, revision } = this.#plant;
    const first = () => Math.max(range.from, trace.start, 0);
    /** @type {number | null} */
    let following = null;
    range.to = Math.min(range.to, trace.end);
    while (trace === this.trace && range.to >= first()) {
      const from = Math.max(range.to - PAGE + 1, first());
      const query = `samples=true&revision=${revision}&from_k=${from}&to_k=${range.to}&limit=${PAGE}`;
      /** @type {{results: Result[]}} */
      const page = await get(`/v1/plants/${id}/results?${query}`, { signal: this.#signal, timeout: PAGE_TIMEOUT_MS });
      for (const result of page.results.reverse()) {
        trace.add(result);
        if (following !== null) trace.addGap(result.k, following);
        following = result.k;
      }
      range.to = from - 1;
      this.ready ||= trace === this.trace;
      this.#onChange();
    }
  }
}
