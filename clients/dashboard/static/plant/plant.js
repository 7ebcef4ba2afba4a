/** Reads one revision of a plant: its signals' names and units, and how far its log goes. */

import { get } from "../api.js";

/**
 * @param {string} id
 * @param {number | null} revision The current one if `null`.
 * @param {AbortSignal} signal
 * @returns {Promise<import("./types.js").Plant>}
 */
export async function loadPlant(id, revision, signal) {
  const path = `/v1/plants/${id}`;
  let summary = await get(path, { signal });
  let { document: file } = summary;
  const current = revision === null || revision === summary.revision;
  if (!current) {
    file = await get(`${path}/revisions/${revision}/plant`, { signal });
    const { revisions } = await get(`${path}/revisions`, { signal });
    summary = revisions.find((/** @type {{revision: number}} */ each) => each.revision === revision);
  }
  const { f, A, B, D, R } = file.model;
  const outputs = signals(file.outputs, "y", 0);
  return {
    id,
    revision: summary.revision,
    current,
    latest: summary.next_k === null ? null : summary.next_k - 1,
    period: file.period,
    kind: file.estimator?.kind ?? "monitor",
    inputs: signals(file.inputs, "u", B?.[0]?.length || D?.[0]?.length || 0),
    outputs,
    noise: outputs.map((_, i) => Math.sqrt(R?.[i]?.[i] ?? R?.[i] ?? R) || 0),
    states: signals(file.states, "x", (f ?? A)?.length ?? 0),
  };
}

/**
 * Signals that the file does not name are numbered, as the server numbers them.
 * @param {(string | {name: string, unit?: string | null, counter?: boolean | string})[] | null | undefined} given
 * @param {string} letter
 * @param {number} count
 */
function signals(given, letter, count) {
  return (given ?? Array.from({ length: count }, (_, i) => `${letter}${i + 1}`)).map((each) =>
    typeof each === "string"
      ? { name: each, unit: "" }
      : { name: each.name, unit: each.counter ? `${each.unit || "increment"} per sample` : (each.unit ?? "") },
  );
}
