/** Every plant, worst first. Only the first rows are drawn; the search and the counts cover them all. */

import { emptyState, fill, h, setText } from "../dom.js";
import { formatCount } from "../format.js";
import { keyedRows } from "../keyed-rows.js";
import { may } from "../session.js";
import { fleet, watchFleet } from "../status.js";
import { linkTable } from "../table.js";
import { describe, lookOf, worstFirst } from "./condition.js";
import { HEADINGS, plantRow } from "./row.js";

/** @import { Status } from "../status.js" */

const PAGE = 100;

/** @type {{label: string, tone: string, holds: (plant: Status) => boolean}[]} */
const GROUPS = [
  { label: "All plants", tone: "", holds: () => true },
  { label: "In alarm", tone: "alarm", holds: (plant) => plant.state === "alarm" },
  { label: "No fresh data", tone: "warn", holds: (plant) => plant.stale && !plant.out_of_service },
  { label: "Out of service", tone: "", holds: (plant) => plant.out_of_service },
  { label: "Normal", tone: "", holds: (plant) => plant.state === "normal" },
];

/** @param {HTMLElement} element */
export function mountFleet(element) {
  let chosen = GROUPS[0];
  let limit = PAGE;

  const search = h("input", {
    type: "search",
    placeholder: "Search plant, state or cause",
    "aria-label": "Search plants",
    oninput: () => choose(chosen),
    onkeydown: (/** @type {KeyboardEvent} */ event) => {
      if (event.key !== "Enter" && event.key !== "ArrowDown") return;
      event.preventDefault();
      body.querySelector("a")?.[event.key === "Enter" ? "click" : "focus"]();
    },
  });
  const tiles = GROUPS.map((group) => {
    const count = h("b");
    return { group, count, button: h("button", { onclick: () => choose(group) }, count, " ", group.label) };
  });
  const body = h("tbody");
  const showRows = keyedRows(body, plantRow);
  const table = linkTable("plants", HEADINGS, body);
  const shown = h("span", { role: "status" });
  const more = h("button", { onclick: () => choose(chosen, limit + PAGE) }, "Show more");
  const content = h(
    "div",
    null,
    h("div", { class: "tiles", role: "group", "aria-label": "Filter" }, tiles.map((tile) => tile.button)),
    table,
    h("p", { class: "toolbar muted" }, shown, more),
  );
  const loading = emptyState("Waiting for the server");
  const none = emptyState(
    "No plants yet",
    may("admin") ? [h("a", { href: "#/add" }, "Add a plant"), " from its plant file."] : "An admin can add one.",
  );
  fill(element, h("div", { class: "toolbar" }, h("h1", null, "Plants"), search), loading, none, content);

  /** @param {typeof chosen} group */
  function choose(group, rows = PAGE) {
    [chosen, limit] = [group, rows];
    render();
  }

  function render() {
    const { plants, updated, failure } = fleet;
    loading.hidden = updated !== null;
    none.hidden = updated === null || plants.length > 0;
    content.hidden = search.hidden = plants.length === 0;
    for (const { group, count, button } of tiles) {
      const number = plants.filter(group.holds).length;
      setText(count, failure === null || group === GROUPS[0] ? number.toLocaleString("en") : "?");
      button.className = number > 0 ? group.tone : "";
      button.ariaPressed = String(group === chosen);
    }
    const matching = plants.filter(chosen.holds).filter(matcher(search.value)).sort(worstFirst);
    showRows(matching.slice(0, limit));
    table.hidden = matching.length === 0;
    more.hidden = matching.length <= limit;
    const total = formatCount(matching.length, "plant");
    setText(shown, table.hidden ? "No plant matches." : more.hidden ? total : `The worst ${limit} of ${total}`);
  }

  return watchFleet(render);
}

/**
 * @param {string} query
 * @returns {(plant: Status) => boolean}
 */
function matcher(query) {
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  if (words.length === 0) return () => true;
  return (plant) => {
    const text = `${plant.id} ${lookOf(plant).label} ${plant.cause ?? ""} ${describe(plant)}`.toLowerCase();
    return words.every((word) => text.includes(word));
  };
}
