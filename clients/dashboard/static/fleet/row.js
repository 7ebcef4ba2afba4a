/** One plant in the fleet's table. */

import { setBadge } from "../badge.js";
import { h, setText } from "../dom.js";
import { formatAge, formatTime } from "../format.js";
import { plantTime } from "../plant/clock.js";
import { fleet } from "../status.js";
import { describe, lookOf, UNKNOWN } from "./condition.js";
import { sparkline } from "./trend.js";

/** @import { Status } from "../status.js" */

export const HEADINGS = ["State", "Plant", "Cause", "Since", "Data age", "Suspicion, 3\u00a0min"];

/** @param {Status} first */
export function plantRow({ id }) {
  const badge = h("span");
  const [cause, since, age] = [h("td"), h("td"), h("td")];
  const trend = sparkline();
  const name = h("th", { scope: "row" }, h("a", { href: `#/plants/${id}` }, id));
  const cells = [h("td", null, badge), name, cause, since, age, h("td", null, trend.element)];
  const element = h("tr", { "data-plant": id }, cells);

  /** @param {Status} plant */
  function update(plant) {
    const known = lookOf(plant);
    const lost = fleet.failure !== null;
    const look = lost ? UNKNOWN : known;
    const unheard = (Date.now() - (fleet.updated ?? 0)) / 1000;
    element.className = look.tone;
    setBadge(badge, look);
    setText(cause, [lost && `Last known: ${known.label}`, describe(plant)].filter(Boolean).join(" · "));
    const began = plant.alarm_since ?? (plant.stale ? plant.data_time : null);
    setText(since, plantTime(plant.alarm_first_t) ?? (began === null ? "" : formatTime(began)));
    setText(age, formatAge(plant.data_age === null ? null : plant.data_age + unheard));
    age.className = plant.stale || lost ? "old" : "";
    const history = fleet.trends.get(id);
    if (history) trend.draw(history);
  }

  return { element, update };
}
