/** Which channels the plant view opens on. */

import { fewSuspects } from "../misfit-map.js";

/** @typedef {import("./trace.js").Trace} Trace */

const QUIET = 10; // Samples without an alarm that end an episode.

/**
 * Those of the active alarm. Its present cause is among them, so that a second attack is not hidden behind the first.
 * @param {Pick<import("./types.js").Status, "cause" | "suspects">} status
 */
export function suspectsNow({ cause, suspects }) {
  const names = fewSuspects(suspects ?? []);
  return cause && /^(sensor|actuator):/.test(cause) && !names.includes(cause) ? [...names.slice(0, 2), cause] : names;
}

/**
 * Those of the episode at or after a step, if that is in the window. Otherwise those of all its alarms.
 * @param {Trace} trace @param {number | null} k
 */
export function suspectsInView(trace, k) {
  const alarms = trace.read("event", "alarm")[1];
  const inView = k !== null && k >= trace.start && k <= trace.end;
  let [from, to] = [inView ? alarms.indexOf(1, trace.indexOf(k)) : -1, alarms.length];
  if (from < 0) from = 0;
  else for (to = from + 1; alarms.slice(to, to + Math.ceil(QUIET / trace.width)).includes(1);) to++;
  const totals = trace.keys("suspect").map((name) => {
    const scores = trace.read("suspect", name)[1].slice(from, to);
    return { name: String(name), score: scores.reduce((/** @type {number} */ sum, score) => sum + (score ?? 0), 0) };
  });
  return fewSuspects(totals.filter(({ score }) => score > 0).sort((a, b) => b.score - a.score));
}
