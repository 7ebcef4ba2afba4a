/** One alarm in the list, with the actions that its state allows. */

import { acknowledge, comment, shelve, takeOutOfService, unshelve } from "../alarm-actions.js";
import { setBadge } from "../badge.js";
import { h, setText } from "../dom.js";
import {
  formatAge, formatCause, formatCount, formatOtherSymptoms, formatSuspectsBriefly, formatTime, formatUnfamiliar,
} from "../format.js";
import { plantTime } from "../plant/clock.js";
import { may } from "../session.js";
import { showRecord } from "./record.js";

/**
 * An entry of `GET /v1/alarms`.
 * @typedef {object} Alarm
 * @property {string} id
 * @property {string} plant
 * @property {number} revision
 * @property {string} cause
 * @property {keyof typeof LOOKS} state
 * @property {boolean} active
 * @property {string} raised
 * @property {string | null} ended
 * @property {number | null} onset
 * @property {number | null} first_k
 * @property {string | number | null} first_t
 * @property {number} samples
 * @property {number | null} duration
 * @property {import("../format.js").Suspect[] | null} suspects
 * @property {string[] | null} unfamiliar
 * @property {import("../format.js").Symptom[] | null} symptoms
 * @property {string | null} acknowledged_by
 * @property {string | null} shelved_by
 * @property {string | null} shelved_until
 * @property {string | null} comment
 */

export const HEADINGS = ["State", "Plant", "Cause", "Began", "Lasted", "Actions"];

/** @satisfies {Record<string, import("../badge.js").Look>} */
const LOOKS = {
  unacknowledged: { label: "Unacknowledged", shape: "▲", tone: "urgent" },
  acknowledged: { label: "Acknowledged", shape: "△", tone: "alarm" },
  returned: { label: "Ended, unacknowledged", shape: "▽", tone: "warn" },
  shelved: { label: "Shelved", shape: "□", tone: "aside" },
  normal: { label: "Closed", shape: "○", tone: "" },
};

/** @type {{label: string, run: (alarm: Alarm) => unknown, offered: (alarm: Alarm) => boolean}[]} */
const STEPS = [
  { label: "Acknowledge", run: acknowledge, offered: ({ state }) => state === "unacknowledged" || state === "returned" },
  { label: "Shelve", run: shelve, offered: ({ state }) => state !== "shelved" && state !== "normal" },
  { label: "Unshelve", run: unshelve, offered: ({ state }) => state === "shelved" },
  {
    label: "Out of service",
    run: ({ plant, cause }) => takeOutOfService(plant, cause.startsWith("sensor:") ? [cause.slice(7)] : []),
    offered: ({ active }) => active,
  },
  { label: "Comment", run: comment, offered: () => true },
];

/** @param {Alarm} alarm */
export function alarmRow(alarm) {
  const [badge, link, cause, notes] = [h("span"), h("a", null, alarm.plant), h("div"), h("small")];
  const [suspects, began, raised, lasted] = [h("div"), h("div"), h("div", { class: "muted" }), h("td")];
  const steps = (may("operate") ? STEPS : []).map((step) => ({
    step,
    button: h("button", { onclick: () => step.run(alarm) }, step.label),
  }));
  const record = h("button", { onclick: () => showRecord(alarm) }, "Record");
  const element = h(
    "tr",
    { "data-alarm": alarm.id },
    h("td", null, badge),
    h("th", { scope: "row" }, link),
    h("td", null, cause, suspects, notes),
    h("td", null, began, raised),
    lasted,
    h("td", null, h("div", { class: "actions" }, steps.map(({ button }) => button), record)),
  );

  /** @param {Alarm} latest */
  function update(latest) {
    alarm = latest;
    const k = alarm.onset ?? alarm.first_k;
    link.href = `#/plants/${alarm.plant}${k === null ? "" : `?k=${k}&revision=${alarm.revision}`}`;
    element.className = LOOKS[alarm.state].tone;
    setBadge(badge, LOOKS[alarm.state]);
    setText(cause, formatCause(alarm.cause, alarm.symptoms));
    setText(suspects, formatSuspectsBriefly(alarm.suspects));
    setText(notes, notesOn(alarm));
    const inPlant = plantTime(alarm.first_t);
    setText(began, inPlant ?? formatTime(alarm.raised));
    setText(raised, inPlant === null ? "" : `raised ${formatTime(alarm.raised)}`);
    setText(lasted, lengthOf(alarm));
    for (const { step, button } of steps) {
      if (button === document.activeElement && !step.offered(alarm)) link.focus();
      button.hidden = !step.offered(alarm);
    }
  }

  return { element, update };
}

/** By the plant's clock. Only an alarm without samples, as of a silent feed, goes by the server's. @param {Alarm} alarm */
function lengthOf({ duration, samples, raised, ended }) {
  if (ended === null) return "active";
  if (!samples) return formatAge((Date.parse(ended) - Date.parse(raised)) / 1000);
  return duration === null ? formatCount(samples, "sample") : formatAge(duration);
}

/** @param {Alarm} alarm */
function notesOn({ cause, symptoms, unfamiliar, acknowledged_by, shelved_by, shelved_until, comment }) {
  const notes = [
    formatOtherSymptoms({ cause, symptoms }),
    formatUnfamiliar(unfamiliar),
    acknowledged_by && `Acknowledged by ${acknowledged_by}`,
    shelved_until && `Shelved by ${shelved_by} until ${formatTime(shelved_until)}`,
    comment && `“${comment}”`,
  ];
  return notes.filter(Boolean).join(" · ");
}
