/** A modal form. It stays open, with the server's message, until its action succeeds or it is cancelled. */

import { messageOf } from "./api.js";
import { h } from "./dom.js";

/**
 * @param {{title: string, subject: string, confirm: string, fields: HTMLElement[]}} form
 * @param {() => Promise<unknown>} action
 * @returns {Promise<boolean>} Whether the action was done.
 */
export function ask({ title, subject, confirm, fields }, action) {
  const problem = h("p", { class: "error", role: "alert" });
  const submit = h("button", { class: "primary" }, confirm);
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const dialog = h(
    "dialog",
    { "aria-label": title },
    h(
      "form",
      { onsubmit },
      h("h2", null, title),
      h("p", { class: "muted" }, subject),
      fields,
      problem,
      h("div", { class: "toolbar" }, cancel, submit),
    ),
  );

  /** @param {Event} event */
  async function onsubmit(event) {
    event.preventDefault();
    submit.disabled = true;
    try {
      await action();
      dialog.close("done");
    } catch (error) {
      problem.textContent = messageOf(error);
      submit.disabled = false;
    }
  }

  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "done");
    });
  });
}
