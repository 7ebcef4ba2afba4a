/** Asks for a token. */

import { messageOf, setToken } from "./api.js";
import { field, fill, h } from "./dom.js";
import { identify, may, me } from "./session.js";

/**
 * @param {HTMLElement} element
 * @param {string} reason Why the last token no longer serves; may be empty.
 * @returns {Promise<void>} Resolves once a token that may view is in force.
 */
export function signIn(element, reason) {
  return new Promise((resolve) => {
    const secret = h("input", {
      type: "password",
      required: true,
      autocomplete: "current-password",
      pattern: "\\s*[!-~]+\\s*",
    });
    const lasting = h("input", { type: "checkbox" });
    const problem = h("p", { class: "error", role: "alert" }, reason);

    /** @param {Event} event */
    async function onsubmit(event) {
      event.preventDefault();
      setToken(secret.value.trim(), lasting.checked);
      try {
        await identify();
        if (may("view")) return resolve();
        problem.textContent = me.role ? "This token only sends data." : "This token is unknown or revoked.";
      } catch (error) {
        problem.textContent = messageOf(error);
      }
      setToken(null);
      secret.select();
    }

    const command = h("code", null, "loopwarden token create NAME --role operate");
    const form = h(
      "form",
      { class: "card sign-in", onsubmit },
      h("h1", null, "Sign in"),
      field("Token", secret),
      h("label", null, lasting, " Stay signed in on this device"),
      problem,
      h("p", null, h("button", { class: "primary" }, "Sign in")),
      h("small", null, "To make a token, run this on the server:", h("br"), command),
    );
    fill(element, form);
    secret.focus();
  });
}
