/** Checks a plant file, shows the findings, and adds the plant. */

import { ApiError, messageOf, send } from "./api.js";
import { setBadge } from "./badge.js";
import { ask } from "./dialog.js";
import { emptyState, field, fill, h } from "./dom.js";
import { formatCount } from "./format.js";
import { may } from "./session.js";

/** @typedef {{severity: keyof typeof LOOKS, code: string, message: string}} Finding */

const LARGEST_FILE = 4 * 2 ** 20;

/** @satisfies {Record<string, import("./badge.js").Look>} */
const LOOKS = {
  error: { label: "Error", shape: "▲", tone: "alarm" },
  warning: { label: "Warning", shape: "◆", tone: "warn" },
  info: { label: "Note", shape: "○", tone: "" },
};

/** @param {HTMLElement} element */
export function mountAddPlant(element) {
  if (!may("operate")) {
    return fill(element, emptyState("This token cannot add plants", "That takes the role admin."));
  }
  let checking = new AbortController();
  let suggested = "";
  const file = h("input", { type: "file", accept: ".yaml,.yml,.json", onchange: load });
  const text = h("textarea", { rows: 12, required: true, spellcheck: "false", wrap: "off", oninput: forget });
  const id = h("input", {
    required: true,
    pattern: "[A-Za-z0-9][\\w\\-]{0,63}",
    title: "Up to 64 letters, digits, - and _, starting with a letter or digit",
  });
  const problem = h("p", { class: "error", role: "alert" });
  const findings = h("section", { class: "card", "aria-label": "Findings", "aria-live": "polite" });
  const submit = h("button", { class: "primary", disabled: !may("admin") }, "Add plant");
  const form = h(
    "form",
    { class: "card", onsubmit: add },
    field("Plant file (YAML or JSON)", file),
    field("Its text", text),
    field("Plant id", id),
    problem,
    h(
      "div",
      { class: "toolbar" },
      h("button", { type: "button", onclick: () => text.reportValidity() && check() }, "Check"),
      submit,
      !may("admin") && h("small", null, "Adding takes the role admin."),
    ),
  );
  fill(
    element,
    h("div", { class: "toolbar" }, h("h1", null, "Add a plant")),
    h("div", { class: "columns" }, form, findings),
  );
  forget();

  function forget() {
    checking.abort();
    problem.textContent = "";
    fill(findings, h("p", { class: "muted" }, "Choose a file, or paste one and press Check, to see what can go wrong."));
  }

  async function load() {
    const chosen = file.files?.[0];
    if (!chosen) return;
    forget();
    if (chosen.size > LARGEST_FILE) {
      problem.textContent = `${chosen.name} is larger than 4 MiB, the most for a plant file.`;
      return;
    }
    text.value = await chosen.text();
    if (id.value === suggested) id.value = suggested = idFor(chosen.name);
    await check();
  }

  async function check() {
    forget();
    const { signal } = (checking = new AbortController());
    fill(findings, h("p", { class: "muted" }, "Checking…"));
    try {
      fill(findings, report((await send("POST", "/v1/check", text.value, { signal })).findings));
    } catch (error) {
      if (!signal.aborted) fill(findings, h("p", { class: "error" }, messageOf(error)));
    }
  }

  /** @param {Event} event */
  async function add(event) {
    event.preventDefault();
    problem.textContent = "";
    submit.disabled = true;
    try {
      const name = id.value;
      if ((await store(name, text.value)) && element.isConnected) location.hash = `#/plants/${name}`;
    } catch (error) {
      problem.textContent = messageOf(error);
    }
    submit.disabled = false;
  }

  return () => checking.abort();
}

/**
 * @param {string} id
 * @param {string} text
 * @returns {Promise<boolean>} False if the id is taken, and the user keeps the plant that has it.
 */
async function store(id, text) {
  try {
    await send("PUT", `/v1/plants/${id}`, text);
    return true;
  } catch (error) {
    if (!(error instanceof ApiError && error.code === "plant_exists")) throw error;
    const subject = "It has another plant file. Replacing it starts its estimator afresh; its history is kept.";
    return ask({ title: `Replace ${id}?`, subject, confirm: "Replace", fields: [] }, () =>
      send("PUT", `/v1/plants/${id}?replace=true`, text),
    );
  }
}

/** @param {string} fileName */
function idFor(fileName) {
  const stem = fileName.replace(/\.\w+$/, "");
  return stem.replace(/[^\w-]+/g, "-").replace(/^[-_]+/, "").slice(0, 64);
}

/** @param {Finding[]} findings */
function report(findings) {
  const count = (/** @type {string} */ severity) =>
    formatCount(findings.filter((finding) => finding.severity === severity).length, severity);
  const items = findings.map(({ severity, code, message }) =>
    h("li", null, setBadge(h("span"), LOOKS[severity]), " ", h("code", null, code), h("p", null, message)),
  );
  return [h("h2", null, `${count("error")}, ${count("warning")}`), h("ul", { class: "findings" }, items)];
}
