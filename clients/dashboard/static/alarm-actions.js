/** An operator's actions, each a dialog. All resolve to whether it was done, and then fire `alarmchange` on the window. */

import { send } from "./api.js";
import { ask } from "./dialog.js";
import { field, h } from "./dom.js";
import { formatCause } from "./format.js";

/** @typedef {{id: string, plant: string, cause: string}} AlarmName */

const SHELVES = { "15 minutes": 900, "1 hour": 3600, "8 hours": 28_800, "24 hours": 86_400 };
const OUTAGES = { ...SHELVES, "7 days": 604_800 };

/** @param {AlarmName} alarm */
export function acknowledge(alarm) {
  return step("Acknowledge", subjectOf(alarm), (comment) => post(alarm, "acknowledge", { comment }));
}

/** @param {AlarmName} alarm */
export function shelve(alarm) {
  const options = Object.entries(SHELVES).map(([label, value]) => h("option", { value }, label));
  const length = h("select", null, options);
  return step("Shelve", subjectOf(alarm), (comment) => post(alarm, "shelve", { comment, seconds: +length.value }), {
    fields: [field("For", length)],
  });
}

/** @param {AlarmName} alarm */
export function unshelve(alarm) {
  return step("Unshelve", subjectOf(alarm), (comment) => post(alarm, "unshelve", { comment }));
}

/** @param {AlarmName} alarm */
export function comment(alarm) {
  return step("Add comment", subjectOf(alarm), (text) => post(alarm, "comment", { comment: text }), {
    required: true,
  });
}

/**
 * @param {string} plant
 * @param {string[]} [sensors] Offered beside the whole plant; the first is chosen if it is the only one.
 */
export function takeOutOfService(plant, sensors = []) {
  const options = sensors.map((name) => h("option", { value: name, selected: sensors.length === 1 }, `Sensor ${name}`));
  const part = h("select", null, h("option", { value: "" }, "The whole plant"), options);
  const ends = Object.entries(OUTAGES).map(([label, value]) => h("option", { value }, label));
  const length = h("select", null, h("option", { value: "" }, "Until it is put back"), ends);
  return step(
    "Take out of service",
    `${plant}: what is out of service raises no alarm.`,
    (comment) =>
      send("POST", `/v1/plants/${plant}/out-of-service`, { sensor: part.value || null, comment, seconds: +length.value || null }),
    { fields: [field("What", part), field("How long", length)] },
  );
}

/**
 * @param {string} plant
 * @param {string | null} [sensor] The whole plant if absent.
 */
export function returnToService(plant, sensor = null) {
  return step("Return to service", sensor === null ? plant : `${plant}: sensor ${sensor}`, (comment) =>
    send("POST", `/v1/plants/${plant}/in-service`, { sensor, comment }),
  );
}

/**
 * @param {string} title
 * @param {string} subject
 * @param {(comment: string | null) => Promise<unknown>} action
 * @param {{fields?: HTMLElement[], required?: boolean}} [form]
 */
function step(title, subject, action, { fields = [], required = false } = {}) {
  const note = h("input", { required, autocomplete: "off" });
  const all = [...fields, field(required ? "Comment" : "Comment (optional)", note)];
  return ask({ title, subject, confirm: title, fields: all }, async () => {
    await action(note.value.trim() || null);
    window.dispatchEvent(new Event("alarmchange"));
  });
}

/** @param {AlarmName} alarm */
function subjectOf(alarm) {
  return `${alarm.plant}: ${formatCause(alarm.cause)}`;
}

/**
 * @param {AlarmName} alarm
 * @param {string} action
 * @param {object} body
 */
function post(alarm, action, body) {
  return send("POST", `/v1/alarms/${alarm.id}/${action}`, body);
}
