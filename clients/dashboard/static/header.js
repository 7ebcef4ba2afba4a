/** What every view has above it: navigation, the count of waiting alarms, and the loss of the server. */

import { setToken } from "./api.js";
import { fill, h, setText } from "./dom.js";
import { formatTime } from "./format.js";
import { may, me } from "./session.js";
import { fleet, watchFleet } from "./status.js";
import { currentTheme, toggleTheme } from "./theme.js";

/** @param {HTMLElement} element */
export function mountHeader(element) {
  const waiting = h("span", { class: "badge urgent", "data-testid": "waiting" });
  const plants = h("a", { href: "#/" }, "Plants");
  const alarms = h("a", { href: "#/alarms" }, "Alarms ", waiting);
  const add = h("a", { href: "#/add" }, "Add plant");
  const nav = h("nav", { "aria-label": "Views" }, plants, alarms, add);
  const live = h("span", { class: "muted", "data-testid": "live" });
  const theme = h("button", { onclick: toggleTheme });
  const user = h("span", { class: "muted user" });
  const leave = h("button", { onclick: signOut }, "Sign out");
  const banner = h("p", { class: "banner", role: "alert", "data-testid": "disconnected" });
  const brand = h("b", { class: "brand" }, h("img", { src: "/static/icon.svg", alt: "" }), "Loopwarden");
  fill(element, h("header", null, brand, nav, live, user, leave, theme), banner);

  function render() {
    const count = fleet.plants.reduce((sum, plant) => sum + plant.unacknowledged, 0);
    const lost = fleet.failure !== null;
    nav.hidden = !may("view");
    add.hidden = !may("operate");
    user.hidden = leave.hidden = !me.tokens_required || !may("view");
    waiting.hidden = count === 0;
    banner.hidden = !lost;
    setText(waiting, `▲ ${count}`);
    waiting.title = `${count} unacknowledged`;
    setText(user, `${me.name} (${me.role})`);
    setText(live, lost || fleet.updated === null ? "" : `Updated ${formatTime(fleet.updated)}`);
    setText(theme, currentTheme() === "dark" ? "Light theme" : "Dark theme");
    const since = fleet.updated === null ? "" : ` What you see is from ${formatTime(fleet.updated)}.`;
    setText(banner, lost ? `◆ Disconnected. ${fleet.failure}${since} Trying again…` : "");
    document.title = `${lost ? "Disconnected · " : count > 0 ? `▲ ${count} · ` : ""}Loopwarden`;
    const current = [alarms, add].find((link) => location.hash.startsWith(link.hash)) ?? plants;
    for (const link of [plants, alarms, add]) link.ariaCurrent = link === current ? "page" : null;
  }

  watchFleet(render);
  window.addEventListener("themechange", render);
  window.addEventListener("hashchange", render);
}

function signOut() {
  setToken(null);
  location.reload();
}
