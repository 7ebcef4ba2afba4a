/** The alarm page: a choice of list, for all plants or one. */

import { fill, h } from "../dom.js";
import { fleet, watchFleet } from "../status.js";
import { mountList } from "./list.js";
import { mountOutages } from "./outages.js";

/** @type {Record<string, (element: HTMLElement, plant: string) => () => void>} */
const TABS = {
  Open: (element, plant) =>
    mountList(element, { plant, states: ["unacknowledged", "acknowledged", "returned"], nothing: "No open alarms" }),
  Shelved: (element, plant) => mountList(element, { plant, states: ["shelved"], nothing: "No shelved alarms" }),
  History: (element, plant) => mountList(element, { plant, states: [], nothing: "No alarms so far" }),
  "Out of service": mountOutages,
};

/**
 * @param {HTMLElement} element
 * @param {URLSearchParams} params `plant` narrows the lists.
 */
export function mountAlarms(element, params) {
  let chosen = "Open";
  /** @type {(() => void) | undefined} */
  let dispose;
  const content = h("div");
  const tabs = Object.keys(TABS).map((name) => h("button", { onclick: () => show(name) }, name));
  const names = h("datalist", { id: "plant-names" });
  const plant = h("input", {
    type: "search",
    list: names.id,
    value: params.get("plant"),
    placeholder: "All plants",
    "aria-label": "Plant",
    pattern: "[A-Za-z0-9][\\w\\-]{0,63}",
    title: "A plant's id",
    onchange: () => plant.reportValidity() && show(chosen),
  });
  fill(element, h("div", { class: "toolbar" }, h("h1", null, "Alarms"), tabs, plant, names), content);

  /** @param {string} name */
  function show(name) {
    chosen = name;
    for (const tab of tabs) tab.ariaPressed = String(tab.textContent === name);
    dispose?.();
    dispose = TABS[name](content, plant.checkValidity() ? plant.value : "");
  }

  show(chosen);
  const unwatch = watchFleet(() => {
    if (names.childElementCount !== fleet.plants.length) fill(names, fleet.plants.map(({ id }) => h("option", null, id)));
  });
  return () => {
    unwatch();
    dispose?.();
  };
}
