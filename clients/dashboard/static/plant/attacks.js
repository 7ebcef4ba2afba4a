/** The demo's buttons that launch and stop a plant's simulated attacks. */

import { get, messageOf, send } from "../api.js";
import { fill, h, setText } from "../dom.js";

/** @typedef {{name: string, label: string, active: boolean}} Attack */

export class Attacks {
  element = h("div", { class: "attacks toolbar", role: "group", "aria-label": "Simulated attacks", hidden: true });
  #error = h("p", { class: "error", role: "alert" });
  /** @type {Map<string, HTMLButtonElement>} */
  #buttons = new Map();
  /** Counts the clicks, so that a reply requested before the latest click is ignored. */
  #changes = 0;
  #id;

  /** @param {string} id */
  constructor(id) {
    this.#id = id;
  }

  /** @param {AbortSignal} [signal] */
  async refresh(signal) {
    const changes = this.#changes;
    const { plants } = await get("/v1/demo", { signal, timeout: 5000 });
    if (changes !== this.#changes) return;
    /** @type {Attack[]} */
    const attacks = plants[this.#id]?.attacks ?? [];
    if (this.#buttons.size === 0 && attacks.length > 0) {
      for (const { name, label } of attacks) {
        this.#buttons.set(name, h("button", { "data-attack": name, onclick: () => this.#toggle(name) }, label));
      }
      fill(this.element, h("span", { class: "muted" }, "Simulate an attack"), [...this.#buttons.values()], this.#error);
      this.element.hidden = false;
    }
    for (const { name, active } of attacks) this.#buttons.get(name)?.setAttribute("aria-pressed", String(active));
  }

  /** @param {string} name */
  async #toggle(name) {
    const active = this.#buttons.get(name)?.getAttribute("aria-pressed") === "true";
    try {
      await send(active ? "DELETE" : "POST", `/v1/demo/plants/${this.#id}/attacks/${encodeURIComponent(name)}`);
      this.#changes++;
      setText(this.#error, "");
      await this.refresh();
    } catch (error) {
      setText(this.#error, messageOf(error));
    }
  }
}
