/** How a state is shown: always a shape and a word, and a colour only if it is abnormal. */

import { fill, h } from "./dom.js";

/** @typedef {{label: string, shape: string, tone: "" | "urgent" | "alarm" | "warn" | "aside"}} Look */

/**
 * @param {HTMLElement} element
 * @param {Look} look
 */
export function setBadge(element, { label, shape, tone }) {
  if (element.textContent === `${shape} ${label}`) return element;
  element.className = `badge ${tone}`;
  fill(element, h("span", { "aria-hidden": "true" }, `${shape} `), label);
  return element;
}
