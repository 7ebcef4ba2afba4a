/** Starts the page, and goes back to signing in whenever the token is refused. */

import { messageOf, setToken, token } from "./api.js";
import { emptyState, fill } from "./dom.js";
import { mountHeader } from "./header.js";
import { startRouter } from "./router.js";
import { identify, may, me } from "./session.js";
import { signIn } from "./sign-in.js";
import { startStatus } from "./status.js";
import { startTheme } from "./theme.js";

const RETRY_MS = 1000;
const outlet = /** @type {HTMLElement} */ (document.getElementById("view"));

async function reachServer() {
  for (;;) {
    try {
      return await identify();
    } catch (error) {
      fill(outlet, emptyState("Disconnected", `${messageOf(error)} Trying again…`));
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}

/** @param {KeyboardEvent} event */
function focusSearch(event) {
  if (event.key !== "/" || /** @type {Element} */ (event.target).closest("input, textarea, select, dialog")) return;
  event.preventDefault();
  /** @type {HTMLElement | null} */ (outlet.querySelector("input[type=search]"))?.focus();
}

startTheme();
mountHeader(/** @type {HTMLElement} */ (document.getElementById("top")));
document.addEventListener("keydown", focusSearch);
await reachServer();
for (;;) {
  if (!may("view")) {
    const reason = token() === null ? "" : "Your token is no longer accepted.";
    setToken(null);
    await signIn(outlet, reason);
  }
  const stops = [startRouter(outlet), startStatus()];
  await new Promise((resolve) => window.addEventListener("unauthorized", resolve, { once: true }));
  Object.assign(me, { name: null, role: null });
  for (const stop of stops) stop();
}
