/** What a plant's status means to an operator, and which plants come first. */

import { formatCause, formatCount, formatSuspectsBriefly, formatUnfamiliar } from "../format.js";

/** @import { Look } from "../badge.js" */
/** @import { Status } from "../status.js" */

/**
 * Worst first.
 * @satisfies {Record<string, Look>}
 */
const LOOKS = {
  unacknowledged: { label: "Alarm", shape: "▲", tone: "urgent" },
  acknowledged: { label: "Alarm, acknowledged", shape: "△", tone: "alarm" },
  stale: { label: "Stale", shape: "◆", tone: "warn" },
  returned: { label: "Alarm ended", shape: "▽", tone: "warn" },
  no_data: { label: "No data", shape: "◇", tone: "warn" },
  shelved: { label: "Alarm, shelved", shape: "□", tone: "aside" },
  out_of_service: { label: "Out of service", shape: "⊘", tone: "aside" },
  normal: { label: "Normal", shape: "○", tone: "" },
};
const RANKS = new Map(Object.values(LOOKS).map((look, rank) => [look.label, rank]));
const byName = new Intl.Collator("en", { numeric: true }).compare;

/** @type {Look} */
export const UNKNOWN = { label: "Unknown", shape: "?", tone: "warn" };

/**
 * @param {Status} plant
 * @returns {Look}
 */
export function lookOf({ state, alarm_state, stale, unacknowledged }) {
  if (state === "normal" && unacknowledged > 0) return LOOKS.returned;
  if (state !== "alarm") return LOOKS[state];
  if (alarm_state === "shelved") return stale ? LOOKS.stale : LOOKS.shelved;
  return alarm_state === "acknowledged" ? LOOKS.acknowledged : LOOKS.unacknowledged;
}

/** @param {Status} plant */
export function describe(plant) {
  const notes = [
    plant.alarm && formatCause(plant.cause, plant.symptoms),
    // The cause may already name the one to check.
    plant.suspects?.[0].name !== plant.cause && formatSuspectsBriefly(plant.suspects),
    formatUnfamiliar(plant.unfamiliar),
    plant.stale && (plant.data_age === null ? "Waiting for the first reading" : "No fresh readings"),
    !plant.alarm && plant.unacknowledged > 0 && `${formatCount(plant.unacknowledged, "alarm")} to acknowledge`,
    plant.sensors_out > 0 && `${formatCount(plant.sensors_out, "sensor")} out of service`,
  ];
  return notes.filter(Boolean).join(" · ");
}

/**
 * Among equals the newest alarm leads, and then the name.
 * @param {Status} a
 * @param {Status} b
 */
export function worstFirst(a, b) {
  const rank = (/** @type {Status} */ plant) => RANKS.get(lookOf(plant).label) ?? 0;
  return rank(a) - rank(b) || byName(b.alarm_since ?? "", a.alarm_since ?? "") || byName(a.id, b.id);
}
