/** The state of every plant, polled for as long as someone is signed in. It also tells whether the server is there. */

import { get, messageOf } from "./api.js";
import { Trend } from "./fleet/trend.js";
import { poll } from "./poll.js";

/**
 * A row of `GET /v1/status`.
 * @typedef {object} Status
 * @property {string} id
 * @property {"no_data" | "normal" | "stale" | "alarm" | "out_of_service"} state
 * @property {boolean} alarm
 * @property {string | null} alarm_state
 * @property {string | null} alarm_since
 * @property {string | null} cause
 * @property {import("./format.js").Symptom[] | null} symptoms
 * @property {string | number | null} alarm_first_t
 * @property {import("./format.js").Suspect[] | null} suspects
 * @property {string[] | null} unfamiliar
 * @property {number} unacknowledged
 * @property {boolean} out_of_service
 * @property {number} sensors_out
 * @property {number | null} attack_probability
 * @property {number | null} p_value
 * @property {boolean} stale
 * @property {string | null} data_time
 * @property {number | null} data_age
 */

const LARGE_FLEET = 200;
const TIMEOUT_MS = 4000;

export const fleet = {
  /** @type {Status[]} */
  plants: [],
  /** @type {Map<string, Trend>} */
  trends: new Map(),
  /** @type {number | null} When the server last answered, in epoch milliseconds. */
  updated: null,
  /** @type {string | null} Why the latest poll failed. `plants` is then out of date. */
  failure: null,
};

/** @type {Set<() => void>} */
const watchers = new Set();

/**
 * @param {() => void} watcher Called now, and after every poll.
 * @returns {() => void} Stops watching.
 */
export function watchFleet(watcher) {
  watchers.add(watcher);
  watcher();
  return () => watchers.delete(watcher);
}

/** @returns {() => void} Stops polling, and forgets the plants. */
export function startStatus() {
  const polling = poll(refresh, () => (fleet.plants.length > LARGE_FLEET ? 2000 : 1000));
  window.addEventListener("alarmchange", polling.now);
  // A hidden tab's timers are slowed.
  document.addEventListener("visibilitychange", polling.now);
  return () => {
    polling.stop();
    window.removeEventListener("alarmchange", polling.now);
    document.removeEventListener("visibilitychange", polling.now);
    Object.assign(fleet, { plants: [], trends: new Map(), updated: null, failure: null });
    notify();
  };
}

/** @param {AbortSignal} signal */
async function refresh(signal) {
  try {
    /** @type {{plants: Status[]}} */
    const { plants } = await get("/v1/status", { signal, timeout: TIMEOUT_MS });
    const updated = Date.now();
    const trends = new Map(plants.map(({ id }) => [id, fleet.trends.get(id) ?? new Trend()]));
    for (const plant of plants) trends.get(plant.id)?.add(updated, plant);
    Object.assign(fleet, { plants, trends, updated, failure: null });
  } catch (error) {
    signal.throwIfAborted();
    fleet.failure = messageOf(error);
  }
  notify();
}

function notify() {
  for (const watcher of watchers) watcher();
}
