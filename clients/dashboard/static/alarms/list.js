/** The alarms in some states, newest first, kept up to date. */

import { get, messageOf } from "../api.js";
import { emptyState, fill, h, setText } from "../dom.js";
import { keyedRows } from "../keyed-rows.js";
import { poll } from "../poll.js";
import { linkTable } from "../table.js";
import { alarmRow, HEADINGS } from "./row.js";

const PAGE = 100;
const MOST = 1000;

/**
 * @param {HTMLElement} element
 * @param {{states: string[], plant: string, nothing: string}} selection Empty values select everything.
 */
export function mountList(element, { states, plant, nothing }) {
  let limit = PAGE;
  const body = h("tbody");
  const showRows = keyedRows(body, alarmRow);
  const table = linkTable("alarms", HEADINGS, body);
  const problem = h("p", { class: "error", role: "alert" });
  const none = emptyState(nothing);
  const more = h("button", { onclick: extend }, "Show older");
  const cut = h("span", null, "Older alarms are left out. Name a plant to see its own.");
  table.hidden = none.hidden = more.hidden = cut.hidden = true;
  fill(element, problem, none, table, h("p", { class: "toolbar muted" }, more, cut));

  function extend() {
    limit += PAGE;
    polling.now();
  }

  /** @param {AbortSignal} signal */
  async function refresh(signal) {
    const query = new URLSearchParams([["limit", String(limit)], ...states.map((state) => ["state", state])]);
    if (plant) query.set("plant", plant);
    try {
      const { alarms, next_before } = await get(`/v1/alarms?${query}`, { signal, timeout: 5000 });
      showRows(alarms);
      setText(problem, "");
      table.hidden = alarms.length === 0;
      none.hidden = !table.hidden;
      more.hidden = next_before === null || limit >= MOST;
      cut.hidden = next_before === null || limit < MOST;
    } catch (error) {
      signal.throwIfAborted();
      setText(problem, `The list is out of date. ${messageOf(error)}`);
      none.hidden = true;
    }
  }

  const polling = poll(refresh, () => 1000 + 2 * limit);
  window.addEventListener("alarmchange", polling.now);
  return () => {
    polling.stop();
    window.removeEventListener("alarmchange", polling.now);
  };
}
