/** Times, numbers and causes as an operator reads them. Times are in the browser's zone. */

const NONE = "–";

/** @type {Record<string, string>} */
const CAUSES = {
  nominal: "Normal",
  unexplained: "Readings do not fit the model",
  blind: "The plant cannot be judged",
  silent: "Feed is silent",
  "dos:commands": "Commands are being lost",
  "dos:readings": "Readings are being lost",
  injected: "False data injected",
  blocked: "Signals blocked",
};

/**
 * Such as `14:02:10`, with the date in front unless it is today's.
 * @param {string | number | Date | null | undefined} when ISO 8601, or epoch milliseconds.
 */
export function formatTime(when) {
  const date = new Date(when ?? NaN);
  if (Number.isNaN(date.getTime())) return NONE;
  const two = (/** @type {number} */ part) => String(part).padStart(2, "0");
  const clock = [date.getHours(), date.getMinutes(), date.getSeconds()].map(two).join(":");
  if (date.toDateString() === new Date().toDateString()) return clock;
  return `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())} ${clock}`;
}

/**
 * Such as `12 s` or `3 h`.
 * @param {number | null | undefined} seconds
 */
export function formatAge(seconds) {
  if (seconds === null || seconds === undefined) return NONE;
  if (seconds < 1) return "< 1 s";
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 172_800) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86_400)} d`;
}

/**
 * Such as `41.2 %`.
 * @param {number | null | undefined} value
 * @param {string | null} [unit]
 * @param {number} [digits] Significant digits; whole numbers keep all theirs.
 */
export function formatNumber(value, unit, digits = 3) {
  if (value === null || value === undefined || !Number.isFinite(value)) return NONE;
  const size = Math.abs(value);
  let text = String(Number(value.toPrecision(digits)));
  if (size >= 1e7 || (size > 0 && size < 1e-4)) text = value.toExponential(digits - 1);
  else if (size >= 10 ** digits) text = value.toFixed(0);
  return unit ? `${text} ${unit}` : text;
}

/** @typedef {{name: string, kind: string, size: number, unit: string | null, text: string}} Symptom */

/**
 * Such as `heater1 is 41 % above its command`, or until its symptom is known `heater1 does not follow its command`.
 * @param {string | null | undefined} cause
 * @param {Symptom[] | null} [symptoms]
 */
export function formatCause(cause, symptoms) {
  if (!cause) return "";
  if (Object.hasOwn(CAUSES, cause)) return CAUSES[cause];
  const [, kind, name] = /^(actuator|sensor|mode):(.*)$/s.exec(cause) ?? [];
  if (kind === undefined) return `Behaves as “${cause}”`;
  if (kind === "mode") return `Dynamics switched to “${name}”`;
  const symptom = symptoms?.find((each) => each.name === cause);
  return symptom?.text ?? (kind === "sensor" ? `${name} reads falsely` : `${name} does not follow its command`);
}

/**
 * The symptoms that `formatCause` does not tell.
 * @param {{cause: string | null, symptoms: Symptom[] | null}} alarm
 */
export function formatOtherSymptoms({ cause, symptoms }) {
  return (symptoms ?? []).filter(({ name }) => name !== cause).map(({ text }) => text).join("; ");
}

/** @typedef {{name: string, score: number}} Suspect */

const signalOf = (/** @type {Suspect} */ { name }) => name.slice(name.indexOf(":") + 1);

/**
 * Such as `Check level1 (reading, 99 %), pump2 (command, 40 %)`. Empty without suspects.
 * @param {Suspect[] | null | undefined} suspects
 */
export function formatSuspects(suspects) {
  const described = (suspects ?? []).map((suspect) => {
    const kind = suspect.name.startsWith("sensor:") ? "reading" : "command";
    return `${signalOf(suspect)}\u00a0(${kind},\u00a0${Math.round(100 * suspect.score)}\u00a0%)`;
  });
  return described.length ? `Check ${described.join(", ")}` : "";
}

/** For a row of a list: the first three, by name alone. @param {Suspect[] | null | undefined} suspects */
export function formatSuspectsBriefly(suspects) {
  return suspects ? `Check ${suspects.slice(0, 3).map(signalOf).join(", ")}` : "";
}

/** @param {string[] | null | undefined} commands Those that a result marks `unfamiliar`. */
export function formatUnfamiliar(commands) {
  return commands?.length ? `Run in a way that the model has not learnt: ${commands.join(", ")}` : "";
}

/**
 * Such as `1,000 plants`.
 * @param {number} count
 * @param {string} noun
 */
export function formatCount(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}
