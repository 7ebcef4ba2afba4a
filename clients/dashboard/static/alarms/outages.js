/** The plants and sensors that are out of service, with buttons that put them back. */

import { returnToService, takeOutOfService } from "../alarm-actions.js";
import { get, messageOf } from "../api.js";
import { emptyState, fill, h, setText } from "../dom.js";
import { formatTime } from "../format.js";
import { keyedRows } from "../keyed-rows.js";
import { poll } from "../poll.js";
import { may } from "../session.js";
import { fleet } from "../status.js";
import { linkTable } from "../table.js";

/** @typedef {{id: string, plant: string, sensor: string | null, since: string, until: string | null, by: string, comment: string | null}} Outage */

const MOST_PLANTS = 50;

/**
 * @param {HTMLElement} element
 * @param {string} plant Empty for all.
 */
export function mountOutages(element, plant) {
  const body = h("tbody");
  const showRows = keyedRows(body, outageRow);
  const table = linkTable("outages", ["Plant", "What", "Comment", "Since", "Until", "By", "Actions"], body);
  const problem = h("p", { class: "error", role: "alert" });
  const none = emptyState("Nothing is out of service");
  const cut = h("span", null, `Only the first ${MOST_PLANTS} plants are shown.`);
  const take = plant
    ? h("button", { onclick: takeOut }, "Take out of service…")
    : "Name a plant above to take it, or one of its sensors, out of service.";
  table.hidden = none.hidden = cut.hidden = true;
  fill(element, problem, none, table, h("p", { class: "toolbar muted" }, cut, may("operate") && take));

  async function takeOut() {
    try {
      /** @type {{document: {outputs: (string | {name: string})[]}}} */
      const { document } = await get(`/v1/plants/${plant}`);
      takeOutOfService(plant, document.outputs.map((output) => (typeof output === "string" ? output : output.name)));
    } catch (error) {
      setText(problem, messageOf(error));
    }
  }

  /** @param {AbortSignal} signal */
  async function refresh(signal) {
    const affected = fleet.plants.filter(
      ({ id, out_of_service, sensors_out }) => (out_of_service || sensors_out > 0) && (!plant || id === plant),
    );
    try {
      const outages = await Promise.all(affected.slice(0, MOST_PLANTS).map(({ id }) => outagesOf(id, signal)));
      showRows(outages.flat());
      setText(problem, "");
      table.hidden = body.childElementCount === 0;
      none.hidden = !table.hidden || fleet.updated === null || fleet.failure !== null;
      cut.hidden = affected.length <= MOST_PLANTS;
    } catch (error) {
      signal.throwIfAborted();
      setText(problem, `The list is out of date. ${messageOf(error)}`);
    }
  }

  return poll(refresh, () => 1000 + 100 * body.childElementCount).stop;
}

/**
 * @param {string} plant
 * @param {AbortSignal} signal
 * @returns {Promise<Outage[]>}
 */
async function outagesOf(plant, signal) {
  /** @type {{out_of_service: Outage[]}} */
  const { out_of_service } = await get(`/v1/plants/${plant}/out-of-service`, { signal });
  return out_of_service.map((outage) => ({ ...outage, plant, id: `${plant} ${outage.since} ${outage.until} ${outage.sensor}` }));
}

/** @param {Outage} outage */
function outageRow({ plant, sensor, since, until, by, comment }) {
  const began = h("td");
  const ends = h("td");
  const back = may("operate") && h("button", { onclick: () => returnToService(plant, sensor) }, "Return to service");
  const element = h(
    "tr",
    null,
    h("th", { scope: "row" }, h("a", { href: `#/plants/${plant}` }, plant)),
    h("td", null, sensor === null ? "The whole plant" : `Sensor ${sensor}`),
    h("td", null, comment),
    began,
    ends,
    h("td", null, by),
    h("td", null, back),
  );
  function update() {
    setText(began, formatTime(since));
    setText(ends, until ? formatTime(until) : "It is put back");
  }
  return { element, update };
}
