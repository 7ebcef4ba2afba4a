/** Which plots a plant has, and in what order. What an estimator does not give is left out. */

import { misfitColours, worstRows } from "../misfit-map.js";

/** @typedef {import("./trace.js").Trace} Trace */
/** @typedef {import("./trace.js").Key} Key */

/**
 * @typedef {object} Line
 * @property {string} label
 * @property {string} role Its style: `measured`, `suspect`, `estimate`, `truth`, or `rival1` to `rival4`.
 * @property {string} group
 * @property {Key} key
 * @property {boolean} [banded]
 * @property {boolean} [stepped]
 */

/** @typedef {{label: string, key: string, role: string}} Lane */

/**
 * @typedef {object} Panel
 * @property {string} id
 * @property {string} title
 * @property {string} note
 * @property {Line[]} lines
 * @property {Lane[]} [lanes] Rows of events, in place of lines.
 * @property {(import("../misfit-map.js").MisfitRow & {group: string, key: number})[]} [rows] Of a heat map, in place of lines.
 * @property {[string, Key]} [marks] Lost packets, ticked along the foot.
 * @property {string} [cause] The alarms that name this channel.
 * @property {[number, number]} [range] The least that the scale covers.
 * @property {[string, Key]} [beside] What it is added to. The scale covers a share of that, so a negligible value looks flat.
 */

/** @typedef {{title: string, panels: Panel[]}} Section */

const MANY_SIGNALS = 8;
const FIRST_READINGS = 3; // Shown while there is no suspect.
const MOST_RIVALS = 4; // More lines than this cannot be told apart.
const WORTH_SHOWING = 0.1; // probability

/** @param {import("./types.js").Plant} plant @param {Trace} trace @returns {Panel} */
export function eventsOf(plant, trace) {
  const lanes = [
    { label: "Alarm", key: "alarm", role: "alarm", always: true },
    { label: "True attack", key: "attack", role: "truth" },
    { label: "IDS flag", key: "ids", role: "warning" },
    { label: "Lost command", key: "lost", role: "measured", always: plant.inputs.length > 0 },
    { label: "Lost reading", key: "missing", role: "measured", always: true },
    { label: "No sample", key: "gap", role: "warning" },
    { label: "Filter restart", key: "restarted", role: "warning" },
  ].filter((lane) => lane.always || trace.has("event", lane.key));
  return { id: "events", title: "Events", note: "", lines: [], lanes };
}

/**
 * The heat map. A command has a row if the estimator tells what is added to it.
 * @param {import("./types.js").Plant} plant @param {Trace} trace @param {string[]} suspects @returns {Panel}
 */
export function overviewOf(plant, trace, suspects) {
  const all = [
    ...plant.outputs.map(({ name }, key) => ({ channel: `sensor:${name}`, label: name, group: "y_misfit", key })),
    ...plant.inputs
      .map(({ name }, key) => ({ channel: `actuator:${name}`, label: name, group: "u_misfit", key }))
      .filter(({ group, key }) => trace.has(group, key)),
  ].map((row) => ({ ...row, suspect: suspects.includes(row.channel) }));
  const rows = worstRows(all, ({ group, key }) => misfitColours(trace.read(group, key)));
  const title = rows.length < all.length ? `The ${rows.length} worst of ${all.length} signals` : "All signals";
  const against = trace.keys("y_estimate").length ? "the estimate, which can follow a forged reading" : "their expected values";
  return { id: "overview", title, note: `against ${against}; click one to open it`, lines: [], rows };
}

/**
 * @param {import("./types.js").Plant} plant @param {Trace} trace
 * @param {string[]} suspects Channels, most suspect first.
 * @param {string | null} opened The channel that was chosen in the heat map.
 * @returns {{first: Section[], others: Section[]}} What is shown beside the heat map, and what is below it.
 */
export function sectionsOf(plant, trace, suspects, opened) {
  /** @type {(id: string, title: string, note: string[], lines: Line[], more?: Partial<Panel>) => Panel} */
  const panel = (id, title, note, lines, more) => ({
    id,
    title,
    note: note.filter(Boolean).join(", "),
    lines: lines.filter((line) => trace.has(line.group, line.key)),
    ...more,
  });
  /** @type {(group: string, key: number) => Line[]} */
  const estimated = (group, key) => {
    if (!trace.has(group, key)) return [];
    const banded = trace.has(`${group}_band`, key);
    return [
      { label: banded ? "estimate ±2σ" : "estimate", role: "estimate", group, key, banded },
      { label: "truth", role: "truth", group: `true_${group}`, key },
    ];
  };

  const roleOf = (/** @type {string} */ channel) => (suspects.includes(channel) ? "suspect" : "measured");
  const readings = plant.outputs.map(({ name, unit }, key) => {
    const lines = [
      { label: "reading", role: roleOf(`sensor:${name}`), group: "y", key },
      { label: "expected ±2σ", role: "estimate", group: "expected", key, banded: true },
      { label: "estimate", role: "estimate", group: "y_estimate", key },
    ];
    return panel(`y${key}`, name, ["reading", unit], lines, { cause: `sensor:${name}`, marks: ["missing", key] });
  });
  const biases = plant.outputs.map(({ name, unit }, key) =>
    panel(`b${key}`, name, ["added to the reading", unit], estimated("sensor_bias", key), {
      cause: `sensor:${name}`,
      // A bias far below the noise is negligible, and must not fill the plot.
      range: [-plant.noise[key], plant.noise[key]],
    }),
  );
  const commands = plant.inputs.map(({ name, unit }, key) => {
    const lines = [
      { label: "command", role: roleOf(`actuator:${name}`), group: "u", key, stepped: true },
      { label: "what the plant got ±2σ", role: "estimate", group: "received", key, stepped: true, banded: true },
    ];
    return panel(`u${key}`, name, ["command", unit], lines, { cause: `actuator:${name}`, marks: ["lost", key] });
  });
  const disturbances = plant.inputs.map(({ name, unit }, key) =>
    panel(`d${key}`, name, ["added to the command", unit], estimated("disturbance", key), {
      cause: `actuator:${name}`,
      beside: ["u", key],
    }),
  );
  const states = plant.states.map(({ name, unit }, key) => panel(`x${key}`, name, ["state", unit], estimated("x", key)));
  const misfit = { label: "misfit", role: "estimate", group: "misfit", key: 0 };
  const evidence = [
    panel("hypotheses", "Hypotheses", ["probability"], hypotheses(trace), { range: [0, 1] }),
    panel("misfit", "Misfit", ["−log₁₀ of the p-value; high where nothing fits"], [misfit], { range: [0, 6] }),
  ];

  /** @param {(string | null)[]} channels */
  const plotsOf = (channels) => channels.flatMap((name) => [...readings, ...commands].filter(({ cause }) => cause === name));
  const [named, chosen] = [plotsOf(suspects), plotsOf([opened]).filter(({ cause }) => !suspects.includes(cause ?? ""))];
  const few = named.length ? [] : readings.slice(0, FIRST_READINGS).filter((each) => !chosen.includes(each));
  const first = [
    { title: "Opened", panels: chosen },
    { title: "Suspects", panels: named },
    { title: "Readings", panels: few },
  ];
  /** @param {Panel[]} panels */
  const rest = (panels) => panels.filter((each) => first.every((section) => !section.panels.includes(each)));
  const others = [
    { title: "Evidence", panels: evidence },
    { title: "Other readings", panels: rest(readings) },
    { title: "Commands", panels: rest(commands) },
    { title: "Added to the commands", panels: disturbances },
    { title: "Added to the readings", panels: biases },
    { title: "States", panels: states },
  ].map(({ title, panels }) => ({
    title,
    // A sensor that has sent nothing keeps its plot, which shows just that.
    panels: panels.filter((each) => each.lines.length > 0 || readings.includes(each)),
  }));
  return { first, others };
}

/** Such a plant's other plots are folded away until they are asked for. @param {import("./types.js").Plant} plant */
export function hasManySignals({ inputs, outputs }) {
  return inputs.length + outputs.length >= MANY_SIGNALS;
}

/** `nominal`, and the other hypotheses that were likeliest in the window. @param {Trace} trace @returns {Line[]} */
function hypotheses(trace) {
  const group = "hypotheses";
  const rivals = trace
    .keys(group)
    .filter((key) => key !== "nominal" && trace.read(group, key)[1].some((p) => p != null && p >= WORTH_SHOWING))
    .map((key) => ({ key, weight: trace.total("cause", key) + trace.total(group, key) }))
    .sort((a, b) => b.weight - a.weight)
    .slice(0, MOST_RIVALS);
  return [
    { label: "nominal", role: "estimate", group, key: "nominal" },
    ...rivals.map(({ key }, i) => ({ label: String(key), role: `rival${i + 1}`, group, key })),
  ];
}
