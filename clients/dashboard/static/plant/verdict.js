/** The plant's state in a sentence, and what an operator can do about it. */

import * as actions from "../alarm-actions.js";
import { get } from "../api.js";
import { setBadge } from "../badge.js";
import { fill, h, setText } from "../dom.js";
import { lookOf, UNKNOWN } from "../fleet/condition.js";
import {
  formatAge, formatCause, formatCount, formatOtherSymptoms, formatSuspects, formatTime, formatUnfamiliar,
} from "../format.js";
import { may } from "../session.js";
import { moment } from "./clock.js";
import { secondsOf } from "./trace.js";

/** @typedef {import("./types.js").Status} Status */
/** @typedef {{sensor: string | null, since: string, until: string | null, by: string, comment: string | null}} Outage */

export class Verdict {
  #badge = h("span", { class: "badge", role: "status" }, "Connecting");
  #sentence = h("p", { class: "sentence", "data-testid": "verdict" });
  #suspects = h("p", { "data-testid": "suspects" });
  #unfamiliar = h("p", { class: "unfamiliar", "data-testid": "unfamiliar" });
  #detail = h("p", { class: "muted" });
  #actions = h("div", { class: "toolbar" });
  #outages = h("ul", { class: "outages" });
  element = h(
    "div",
    { class: "verdict card" },
    this.#badge,
    h("div", { class: "words" }, this.#sentence, this.#suspects, this.#unfamiliar, this.#detail),
    this.#actions,
    this.#outages,
  );
  #onset = { k: -1, text: "" };
  #offered = "";
  /** @type {Date | null} */
  #heard = null;
  #lastWord = "";
  #plant;

  /** @param {import("./types.js").Plant} plant */
  constructor(plant) {
    this.#plant = plant;
  }

  /** @param {Status} status @param {AbortSignal} signal */
  async show(status, signal) {
    const outages = status.out_of_service || status.sensors_out ? await this.#readOutages(signal) : [];
    const age = formatAge(status.data_age);
    const details = [status.data_age === null ? "" : `Latest reading ${age} ago`];
    this.#say(status.state, lookOf(status), await this.#sentenceOf(status, signal));
    const where = [formatSuspects(status.suspects?.slice(0, 3)), formatOtherSymptoms(status)];
    setText(this.#suspects, where.filter(Boolean).join(" · "));
    setText(this.#unfamiliar, unfamiliarNote(status));
    if (status.unacknowledged) details.push(`${formatCount(status.unacknowledged, "alarm")} unacknowledged`);
    setText(this.#detail, details.filter(Boolean).join(" · "));
    this.#heard = new Date();
    this.#lastWord = this.#sentence.textContent ?? "";
    this.#offer(status, outages);
  }

  /** @param {string} reason */
  showUnknown(reason) {
    this.#say("unknown", UNKNOWN, "Disconnected: the plant's state is unknown");
    const last = this.#heard ? ` Last heard at ${formatTime(this.#heard)}: ${this.#lastWord}` : "";
    setText(this.#detail, reason + last);
    setText(this.#suspects, "");
    setText(this.#unfamiliar, "");
    this.#offered = "";
    fill(this.#actions);
  }

  /** @param {string} state @param {import("../badge.js").Look} look @param {string} sentence */
  #say(state, look, sentence) {
    this.element.dataset.state = state;
    setBadge(this.#badge, look);
    setText(this.#sentence, sentence);
  }

  /** @param {Status} status @param {AbortSignal} signal */
  async #sentenceOf(status, signal) {
    switch (status.state) {
      case "alarm": {
        const cause = formatCause(status.cause, status.symptoms);
        const stale = status.stale ? `; no data for ${formatAge(status.data_age)}` : "";
        return `${cause} since ${await this.#since(status, signal)}${stale}`;
      }
      case "stale":
        return `No data since ${formatTime(status.data_time)}: the plant's state is unknown`;
      case "no_data":
        return "No reading has arrived yet";
      case "out_of_service":
        return status.out_of_service
          ? "The plant raises no alarm until it is put back"
          : "Every sensor is out of service: the plant cannot be judged";
      default:
        return status.unacknowledged ? "Nothing abnormal is seen now" : "Nothing abnormal is seen";
    }
  }

  /** The time of the estimated onset, which is before the alarm was raised. @param {Status} status @param {AbortSignal} signal */
  async #since({ onset, revision, alarm_since }, signal) {
    if (onset !== null && onset !== this.#onset.k) {
      const query = `revision=${revision}&from_k=${Math.max(onset, 0)}&limit=1`;
      const { results } = await this.#get(`results?${query}`, signal);
      const seconds = secondsOf(results[0]?.t ?? null);
      this.#onset = { k: onset, text: seconds === null ? `step ${onset}` : moment(seconds) };
    }
    return onset === null ? formatTime(alarm_since) : this.#onset.text;
  }

  /** @param {AbortSignal} signal @returns {Promise<Outage[]>} */
  async #readOutages(signal) {
    return (await this.#get("out-of-service", signal)).out_of_service;
  }

  /** @param {string} route @param {AbortSignal} signal */
  #get(route, signal) {
    return get(`/v1/plants/${this.#plant.id}/${route}`, { signal, timeout: 5000 });
  }

  /**
   * The buttons are rebuilt only when they change, so that they keep the focus.
   * @param {Status} status @param {Outage[]} outages
   */
  #offer({ alarm_id, alarm_state, cause, out_of_service }, outages) {
    const offered = JSON.stringify([alarm_id, alarm_state, cause, outages]);
    if (offered === this.#offered) return;
    this.#offered = offered;
    const { id: plant, outputs } = this.#plant;
    /** @type {(label: string, onclick: () => unknown, look?: string) => HTMLElement | false} */
    const button = (label, onclick, look) => may("operate") && h("button", { onclick, class: look }, label);
    const alarm = alarm_id !== null && { id: alarm_id, plant, cause: cause ?? "" };
    const sensors = outputs.map(({ name }) => name).filter((name) => outages.every((each) => each.sensor !== name));
    fill(
      this.#actions,
      alarm && alarm_state === "unacknowledged" && button("Acknowledge", () => actions.acknowledge(alarm), "primary"),
      alarm && alarm_state !== "shelved" && button("Shelve", () => actions.shelve(alarm)),
      alarm && alarm_state === "shelved" && button("Unshelve", () => actions.unshelve(alarm)),
      alarm && button("Comment", () => actions.comment(alarm)),
      !out_of_service && button("Take out of service", () => actions.takeOutOfService(plant, sensors)),
    );
    fill(
      this.#outages,
      outages.map(({ sensor, since, until, by, comment }) =>
        h(
          "li",
          null,
          `${sensor ?? "The plant"} is out of service since ${formatTime(since)}`,
          until && ` until ${formatTime(until)}`,
          ` (${by}${comment ? `: ${comment}` : ""})`,
          button("Return to service", () => actions.returnToService(plant, sensor)),
        ),
      ),
    );
  }
}

/** @param {Status} status */
function unfamiliarNote({ unfamiliar, alarm }) {
  if (!unfamiliar) return "";
  const meaning = alarm
    ? "That may be why it alarms, but an attacker can cause it too: find out who changed the operation."
    : "Its judgement is less sure meanwhile.";
  return `${formatUnfamiliar(unfamiliar)}. ${meaning}`;
}
