/** A table whose rows each lead somewhere: by a click, or by the arrow keys and Enter. */

import { h } from "./dom.js";

/**
 * @param {string} name Its class, and its label for screen readers.
 * @param {string[]} headings
 * @param {HTMLElement} body Each row's first link is where it leads.
 */
export function linkTable(name, headings, body) {
  body.addEventListener("click", (event) => {
    const target = /** @type {Element} */ (event.target);
    if (!target.closest("a, button") && getSelection()?.isCollapsed) target.closest("tr")?.querySelector("a")?.click();
  });
  body.addEventListener("keydown", (event) => {
    const row = /** @type {Element} */ (event.target).closest("tr");
    const next = { ArrowDown: row?.nextElementSibling, ArrowUp: row?.previousElementSibling }[event.key];
    if (!next) return;
    event.preventDefault();
    next.querySelector("a")?.focus();
  });
  const head = h("tr", null, headings.map((heading) => h("th", { scope: "col" }, heading)));
  return h("table", { class: `list ${name}`, "aria-label": name }, h("thead", null, head), body);
}
