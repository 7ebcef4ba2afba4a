// Unpacks the report's data, and lays out its plots.
"use strict";

(async () => {
  const { element, number } = Plots;
  const report = JSON.parse(document.getElementById("data").textContent);
  const { first, last, k, step, width, kind, offset } = report.axis;
  const [cursor, find, whole] = ["cursor", "find", "whole"].map((id) => document.getElementById(id));

  const packed = Uint8Array.from(atob(report.values), (char) => char.charCodeAt(0));
  const unpacked = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const values = new Float32Array(await new Response(unpacked).arrayBuffer());

  // The bucket behind each point. A gap in the log gets a point without one, which breaks the lines.
  const x = [], buckets = [], alarms = [];
  first.forEach((start, i) => {
    const gap = i > 0 && start - last[i - 1] > (width + 0.5) * step;
    if (gap) x.push(last[i - 1] + step), buckets.push(null);
    x.push(start), buckets.push(i);
    if (report.cause[i] < 0) return;
    const cause = report.causes[report.cause[i]], end = last[i] + step;
    if (!gap && report.cause[i - 1] === report.cause[i]) alarms.at(-1).end = end;
    else alarms.push({ start, end, cause });
  });

  const extremes = ({ origin, low, high }) => () => {
    const column = (place) => buckets.map((i) => {
      const value = i === null ? NaN : values[place * first.length + i];
      return Number.isNaN(value) ? null : origin + value;
    });
    const lows = column(low);
    return [lows, high === low ? lows : column(high)];
  };

  function when(i) {
    const steps = width > 1 ? `${width.toLocaleString("en")} samples from k=${k[i]}` : `k=${k[i]}`;
    if (kind === "step") return steps;
    if (kind === "seconds") return `${number(first[i], 13)} s · ${steps}`;
    const date = new Date((first[i] + offset) * 1000).toISOString();
    return `${date.slice(0, step < 1 ? 23 : 19).replace("T", " ")} · ${steps}`;
  }

  function onCursor(point) {
    const i = buckets[point], cause = report.causes[report.cause[i]];
    cursor.className = cause ? "alarm" : "";
    if (point == null) cursor.value = "Drag across a plot or choose an episode to zoom. Red marks an alarm.";
    else if (i === null) cursor.value = "A gap in the log";
    else cursor.value = `${when(i)} · ${cause ? `alarm: ${cause}` : "no alarm"}`;
  }

  const onZoom = (all) => { whole.disabled = all; };
  const group = new Plots.Group({ kind, offset, x, end: last.at(-1) + step }, alarms, { onCursor, onZoom });
  document.querySelector("nav").hidden = false;
  group.strip(document.getElementById("overview"));
  onCursor(null);
  onZoom(true);

  const sections = report.sections.map(({ title, open, panels }) => {
    const figures = panels.map((panel) => group.plot({
      ...panel,
      lines: panel.lines.map((line) => ({ ...line, values: extremes(line), band: line.band && extremes(line.band) })),
    }));
    const count = element("small", "", panels.length);
    const details = element("details", "", element("summary", "", title, " ", count), ...figures);
    details.open = open;
    document.querySelector("main").append(details);
    return { details, open, panels, figures, count };
  });

  find.addEventListener("input", () => {
    const wanted = find.value.trim().toLowerCase();
    for (const { details, open, panels, figures, count } of sections) {
      figures.forEach((figure, i) => { figure.hidden = !panels[i].title.toLowerCase().includes(wanted); });
      count.textContent = figures.filter((figure) => !figure.hidden).length;
      details.hidden = figures.every((figure) => figure.hidden);
      details.open = open || wanted !== "";
    }
  });
  whole.addEventListener("click", () => group.zoom());
  for (const row of document.querySelectorAll("tbody tr")) {
    const start = Number(row.dataset.start), end = Number(row.dataset.end);
    const margin = Math.max((end - start) / 2, 20 * step, 10 * width * step);
    row.addEventListener("click", () => group.zoom(start - margin, end + margin));
  }
})();
