/** An alarm's audit trail: who did what, and when. */

import { get, messageOf } from "../api.js";
import { fill, h } from "../dom.js";
import { formatCause, formatSuspects, formatTime, formatUnfamiliar } from "../format.js";

/** @typedef {{type: string, time: string, by: string | null, comment: string | null, alarm: {cause: string}}} AlarmEvent */

/** @param {{id: string, plant: string, cause: string}} alarm */
export async function showRecord(alarm) {
  const content = h("div", null, "Loading…");
  const dialog = h(
    "dialog",
    { "aria-label": "Record", onclose: () => dialog.remove() },
    h("h2", null, `${alarm.plant}: ${formatCause(alarm.cause)}`),
    content,
    h("form", { method: "dialog", class: "toolbar" }, h("button", null, "Close")),
  );
  document.body.append(dialog);
  dialog.showModal();
  try {
    /** @type {import("./row.js").Alarm & {events: AlarmEvent[], techniques: string[]}} */
    const { events, techniques, suspects, symptoms, unfamiliar } = await get(`/v1/alarms/${alarm.id}`);
    fill(
      content,
      (symptoms ?? []).map(({ text }) => h("p", null, text)),
      [formatSuspects(suspects), formatUnfamiliar(unfamiliar)].filter(Boolean).map((text) => h("p", null, text)),
      h("ol", { class: "record" }, events.map(entry)),
      techniques.length > 0 && h("small", null, `Consistent with ATT&CK ${techniques.join(", ")}, or with a fault.`),
    );
  } catch (error) {
    fill(content, h("p", { class: "error", role: "alert" }, messageOf(error)));
  }
}

/** @param {AlarmEvent} event */
function entry({ type, time, by, comment, alarm }) {
  const cause = type === "cause_changed" ? ` to “${formatCause(alarm.cause)}”` : "";
  const what = `${type.replaceAll("_", " ")}${cause}${by ? ` by ${by}` : ""}${comment ? `: “${comment}”` : ""}`;
  return h("li", null, h("time", { class: "muted" }, formatTime(time)), h("span", null, what));
}
