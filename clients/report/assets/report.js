// Unpacks the report's data, and lays out its plots.

(async () => {
  const report = JSON.parse(document.getElementById("data").textContent);
  const { first, last, k, step, width, kind } = report.axis;
  const [cursor, find, whole] = ["cursor", "find", "whole"].map((id) => document.getElementById(id));

  const packed = Uint8Array.from(atob(report.values), (char) => char.charCodeAt(0));
  const unpacked = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const values = new Float32Array(await new Response(unpacked).arrayBuffer());

  // The bucket behind each point. A gap in the log gets a point without one, which breaks the lines.
  const x = [], buckets = [], alarms = [];
  function place(i, start, stop, gap) {
    if (gap) x.push((x.at(-1) + start) / 2), buckets.push(null);
    const continues = report.cause[buckets.at(-1)] === report.cause[i];
    x.push(start), buckets.push(i);
    if (report.cause[i] < 0) return;
    if (continues) alarms.at(-1).end = stop + step;
    else alarms.push({ start, end: stop + step, cause: report.causes[report.cause[i]] });
  }
  const spans = first.map((start, i) => last[i] - start);
  const usual = Float64Array.from(spans).sort()[(spans.length - 1) >> 1];
  first.forEach((start, i) => {
    const gap = i > 0 && start - last[i - 1] > usual + 1.5 * step;
    if (spans[i] <= 4 * usual) return place(i, start, last[i], gap);
    // This bucket has a gap inside it, so it is drawn on both sides.
    place(i, start, start, gap);
    place(i, last[i], last[i], true);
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
    return `${date(first[i]).slice(0, step < 1 ? 23 : 19)} · ${steps}`;
  }

  function onCursor(point) {
    const i = buckets[point], cause = report.causes[report.cause[i]];
    cursor.className = cause ? "alarm" : "";
    if (point == null) cursor.value = "Drag across a plot or choose an episode to zoom. Red marks an alarm.";
    else if (i === null) cursor.value = "A gap in the log";
    else cursor.value = `${when(i)} · ${cause ? `alarm: ${cause}` : "no alarm"}`;
  }

  const onZoom = (all) => { whole.disabled = all; };
  const axis = { kind, x, end: last.at(-1) + step, thinned: width > 1 };
  const group = new PlotGroup(axis, alarms, { onCursor, onZoom });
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
