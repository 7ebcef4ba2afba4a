/** Which plots a plant has, and in what order. What an estimator does not give is left out. */

/** @typedef {import("./trace.js").Trace} Trace */
/** @typedef {import("./trace.js").Key} Key */

/**
 * @typedef {object} Line
 * @property {string} label
 * @property {string} role Its style: `measured`, `estimate`, `truth`, or `rival1` to `rival4`.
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
 * @property {[string, Key]} [marks] Lost packets, ticked along the foot.
 * @property {string} [cause] The alarms that name this channel.
 * @property {[number, number]} [range] The least that the scale covers.
 * @property {[string, Key]} [beside] What it is added to. The scale covers a share of that, so a negligible value looks flat.
 */

/** @typedef {{title: string, panels: Panel[]}} Section */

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
 * @param {import("./types.js").Plant} plant @param {Trace} trace
 * @param {string | null} blamed The cause whose channel comes first.
 * @returns {Section[]}
 */
export function sectionsOf(plant, trace, blamed) {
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

  const readings = plant.outputs.map(({ name, unit }, key) => {
    const lines = [
      { label: "reading", role: "measured", group: "y", key },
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
  const commands = plant.inputs.map(({ name, unit }, key) =>
    panel(`u${key}`, name, ["command", unit], [{ label: "command", role: "estimate", group: "u", key, stepped: true }], {
      cause: `actuator:${name}`,
      marks: ["lost", key],
    }),
  );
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

  const named = [...readings, ...biases, ...disturbances, ...commands].filter((each) => each.cause === blamed);
  /** @param {Panel[]} panels */
  const rest = (panels) => panels.filter((each) => !named.includes(each));
  return [
    { title: "Named by the alarm", panels: named },
    { title: "Evidence", panels: evidence },
    { title: "Readings", panels: rest(readings) },
    { title: "Commands", panels: rest(commands) },
    { title: "Added to the commands", panels: rest(disturbances) },
    { title: "Added to the readings", panels: rest(biases) },
    { title: "States", panels: states },
  ].map(({ title, panels }) => ({
    title,
    // A sensor that has sent nothing keeps its plot, which shows just that.
    panels: panels.filter((each) => each.lines.length > 0 || readings.includes(each)),
  }));
}

/**
 * The cause of the alarm at a step or, without one, the cause with the most alarms in the window.
 * @param {Trace} trace @param {number | null} k
 */
export function causeInView(trace, k) {
  const there = trace.keys("cause").find((cause) => k !== null && trace.read("cause", cause)[1][trace.indexOf(k)]);
  if (there !== undefined) return String(there);
  const counts = trace.keys("cause").map((cause) => ({ cause: String(cause), count: trace.total("cause", cause) }));
  return counts.filter(({ count }) => count > 0).sort((a, b) => b.count - a.count)[0]?.cause ?? null;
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
