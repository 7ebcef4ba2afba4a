/** A heat map of how far each signal is from its expected value. The report embeds this file too, so it imports nothing. */

/** @import { Extremes, Shade } from "./chart.js" */

/** @typedef {{channel: string, label: string, suspect: boolean}} MisfitRow */

const LEVELS = [4, 8, 16]; // standard deviations
const MOST_ROWS = 48;
const MOST_SUSPECTS_PLOTTED = 3;
const WEAK_SUSPECT = 0.1; // of the first one's score

/**
 * The colour of each point, from its worse extreme. A point without a value has none.
 * @param {Extremes} misfit In standard deviations.
 */
export function misfitColours([low, high]) {
  return high.map((above, i) => {
    const below = low[i];
    if (above == null || below == null) return null;
    const worse = above >= -below ? above : below;
    const level = LEVELS.findLastIndex((limit) => Math.abs(worse) >= limit) + 1;
    return level ? `misfit-${worse > 0 ? "high" : "low"}${level}` : "misfit-none";
  });
}

/**
 * As many rows as can be read, in their order: the suspects, and those that are beyond the first level most often.
 * @template {MisfitRow} Row
 * @param {Row[]} rows @param {(row: Row) => (string | null)[]} coloursOf
 */
export function worstRows(rows, coloursOf) {
  if (rows.length <= MOST_ROWS) return rows;
  const weighed = rows.map((row) => {
    const misfits = coloursOf(row).filter((colour) => colour && colour !== "misfit-none").length;
    return { row, weight: row.suspect ? Number.MAX_VALUE : misfits };
  });
  const kept = new Set(weighed.sort((a, b) => b.weight - a.weight).slice(0, MOST_ROWS).map(({ row }) => row));
  return rows.filter((row) => kept.has(row));
}

/** The channels that are worth a plot. @param {{name: string, score: number}[]} suspects Most suspect first. */
export function fewSuspects(suspects) {
  const strong = suspects.filter(({ score }) => score >= WEAK_SUSPECT * suspects[0].score);
  return strong.slice(0, MOST_SUSPECTS_PLOTTED).map(({ name }) => name);
}

/**
 * @param {Shade} shade
 * @param {(string | null)[][]} rows The colours of each row's points.
 * @param {(point: number) => number} edge Where a point begins. It is also asked for the one after the last.
 */
export function shadeMisfit(shade, rows, edge) {
  rows.forEach((colours, row) => {
    /** @type {Map<string, {start: number, end: number}[]>} The worst last, so that nothing covers it. */
    const spans = new Map([["misfit-none", []]]);
    LEVELS.forEach((_, i) => spans.set(`misfit-low${i + 1}`, []).set(`misfit-high${i + 1}`, []));
    for (let i = 0; i < colours.length; i++) {
      const [colour, start] = [colours[i], edge(i)];
      while (colours[i + 1] === colour) i++;
      if (colour) spans.get(colour)?.push({ start, end: edge(i + 1) });
    }
    for (const [colour, each] of spans) {
      if (each.length) shade(each, colour, (row + 0.06) / rows.length, 0.88 / rows.length);
    }
  });
}

/** The height of all rows, in rem. @param {MisfitRow[]} rows */
export function misfitHeight(rows) {
  return rows.length * Math.min(Math.max(24 / rows.length, 0.8), 2);
}

/**
 * Names the rows to the left of a chart's plotting area. A click on a name or on a row opens that signal.
 * @param {HTMLElement} area @param {MisfitRow[]} rows @param {(channel: string) => void} open
 */
export function labelMisfit(area, rows, open) {
  const labels = Object.assign(document.createElement("div"), { className: "misfit-labels" });
  for (const { label, suspect } of rows) {
    const look = { textContent: label, title: label, className: suspect ? "suspect" : "" };
    labels.append(Object.assign(document.createElement("button"), look));
  }
  area.append(labels);
  area.addEventListener("click", ({ target, clientY }) => {
    const { top, height } = area.getBoundingClientRect();
    const named = [...labels.children].findIndex((button) => button === target);
    const row = rows[named >= 0 ? named : Math.floor(((clientY - top) / height) * rows.length)];
    if (row) open(row.channel);
  });
}

export function misfitLegend() {
  const legend = Object.assign(document.createElement("span"), { className: "misfit-legend" });
  const swatch = (/** @type {string} */ colour) => {
    const made = document.createElement("i");
    made.style.background = `var(--misfit-${colour})`;
    return made;
  };
  const side = (/** @type {string} */ name) => LEVELS.map((_, i) => swatch(`${name}${i + 1}`));
  legend.append("too low ", ...side("low").reverse(), swatch("none"), ...side("high"), ` too high, by ${LEVELS.join(", ")} σ`);
  return legend;
}
