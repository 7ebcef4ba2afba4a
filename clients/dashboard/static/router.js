/** Shows the view that the address names. */

import { mountAddPlant } from "./add-plant.js";
import { mountAlarms } from "./alarms/view.js";
import { messageOf } from "./api.js";
import { emptyState, fill, h } from "./dom.js";
import { mountFleet } from "./fleet/view.js";
import { mountReplay } from "./plant/replay.js";
import { mountPlant } from "./plant/view.js";

/** @typedef {(() => void) | void} Dispose */
/** @typedef {(element: HTMLElement, id: string, params: URLSearchParams) => Dispose | Promise<Dispose>} Mount */

/** @type {[RegExp, Mount][]} */
const ROUTES = [
  [/^\/$/, mountFleet],
  [/^\/alarms$/, (element, _, params) => mountAlarms(element, params)],
  [/^\/add$/, mountAddPlant],
  [/^\/plants\/([\w-]+)$/, mountPlant],
  [/^\/replay\/([\w-]+)$/, mountReplay],
];

/**
 * @param {HTMLElement} outlet
 * @returns {() => void} Stops the router and its view.
 */
export function startRouter(outlet) {
  /** @type {Promise<Dispose>} */
  let mounted = Promise.resolve();

  function leave() {
    mounted.then((dispose) => dispose?.());
    for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  }

  function show() {
    leave();
    const element = h("div");
    fill(outlet, element);
    outlet.focus({ preventScroll: true });
    window.scrollTo(0, 0);
    mounted = mount(element).catch((error) => {
      fill(element, emptyState("This view could not be shown", messageOf(error)));
      reportError(error);
    });
  }

  window.addEventListener("hashchange", show);
  show();
  return () => {
    window.removeEventListener("hashchange", show);
    leave();
  };
}

/** @param {HTMLElement} element */
async function mount(element) {
  const [path, query] = location.hash.slice(1).split("?");
  for (const [pattern, view] of ROUTES) {
    const match = pattern.exec(path || "/");
    if (match) return view(element, match[1], new URLSearchParams(query));
  }
  return fill(element, emptyState("No such page", h("a", { href: "#/" }, "Go to the plants")));
}
