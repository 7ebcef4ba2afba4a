/** The demo's buttons that launch and stop a plant's simulated attacks. */

import { get, messageOf, send } from "../api.js";
import { fill, h, setText } from "../dom.js";

/** @typedef {{name: string, on: string, label: string, active: boolean}} Attack */

export class Attacks {
  element = h("div", { class: "attacks toolbar", role: "group", "aria-label": "Simulated attacks", hidden: true });
  #error = h("p", { class: "error", role: "alert" });
  #target = h("select", { "aria-label": "What to attack", onchange: () => this.#show() });
  /** @type {Attack[]} */
  #attacks = [];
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
    this.#attacks = plants[this.#id]?.attacks ?? [];
    if (this.#buttons.size === 0 && this.#attacks.length > 0) {
      for (const { name } of this.#attacks) {
        this.#buttons.set(name, h("button", { "data-attack": name, onclick: () => this.#toggle(name) }));
      }
      fill(this.#target, [...new Set(this.#attacks.map(({ on }) => on))].map((on) => h("option", null, on)));
      const title = h("span", { class: "muted" }, "Simulate an attack on");
      fill(this.element, title, this.#target, [...this.#buttons.values()], this.#error);
      this.element.hidden = false;
    }
    this.#show();
  }

  /** The attacks on the chosen channel, and those on others that are running. */
  #show() {
    for (const { name, on, label, active } of this.#attacks) {
      const [button, chosen] = [this.#buttons.get(name), on === this.#target.value];
      if (!button) continue;
      setText(button, chosen ? label : `${label} (${on})`);
      button.hidden = !(chosen || active);
      button.setAttribute("aria-pressed", String(active));
    }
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
