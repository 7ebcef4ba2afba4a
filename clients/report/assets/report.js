// Unpacks the report's data, and lays out its plots.

(async () => {
  const report = JSON.parse(document.getElementById("data").textContent);
  const { first, last, k, step, width, kind } = report.axis;
  const [cursor, find, whole, menu, suspectsBox, misfitBox] = ["cursor", "find", "whole", "episode", "suspects", "misfit"]
    .map((id) => document.getElementById(id));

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

  const plot = (panel, suspect = false) => group.plot({
    ...panel,
    lines: panel.lines.map((line, i) => ({
      ...line, role: suspect && i === 0 ? "alarm" : line.role, values: extremes(line), band: line.band && extremes(line.band),
    })),
  });
  const sections = report.sections.map(({ title, panels }) => {
    const figures = panels.map((panel) => plot(panel));
    const count = element("small", "", panels.length);
    const details = element("details", "", element("summary", "", title, " ", count), ...figures);
    document.querySelector("main").append(details);
    return { details, panels, figures, count };
  });

  // A channel's first plot is the one against its expected value.
  const plotsOf = (channel) => report.sections.flatMap(({ panels }) => panels).filter(({ cause }) => cause === channel).slice(0, 1);
  const misfit = report.misfit.map((row) => ({ ...row, colours: misfitColours(extremes(row)()) }));
  const rows = [...document.querySelectorAll("tbody tr")];

  /** Shows the suspects of an episode, by its place in the table, or with -1 those of the whole log. */
  function choose(place) {
    const episode = report.episodes[place], suspects = fewSuspects((episode ?? report).suspects);
    const [start, end] = ["start", "end"].map((edge) => Number(rows[place]?.dataset[edge]));
    const margin = Math.max((end - start) / 2, 20 * step, 10 * width * step);
    group.zoom(...(episode ? [start - margin, end + margin] : []));
    menu.value = place;
    const shown = suspects.length ? suspects : misfit.slice(0, 3).map(({ channel }) => channel);
    const title = suspects.length ? `Suspects of ${episode ? `episode ${episode.number}` : "all alarms"}` : "Readings";
    const symptoms = rows[place]?.querySelector(".symptoms")?.textContent ?? "";
    const opened = element("div");
    group.fill(
      suspectsBox, opened, element("h2", "", title, " ", element("small", "", symptoms)),
      ...shown.flatMap(plotsOf).map((panel) => plot(panel, suspects.length > 0)),
    );
    const open = (channel) => group.fill(opened, element("h2", "", "Opened"), ...plotsOf(channel).map((panel) => plot(panel)));
    const inView = ({ colours }) => colours.filter((_, i) => x[i] >= group.range[0] && x[i] <= group.range[1]);
    const worst = worstRows(misfit.map((row) => ({ ...row, suspect: suspects.includes(row.channel) })), inView);
    const against = report.expected ? "their expected values" : "the estimate, which can follow a forged reading";
    const which = worst.length < misfit.length ? `The ${worst.length} worst of ${misfit.length} signals` : "All signals";
    group.fill(misfitBox, group.misfit(which, `against ${against}; click one to open it`, worst, open));
  }

  menu.hidden = rows.length === 0;
  menu.append(new Option("All episodes", -1), ...report.episodes.map(({ number: n, suspects }, place) => {
    const names = fewSuspects(suspects).map((name) => name.slice(name.indexOf(":") + 1));
    return new Option(`Episode ${n}${names.length ? ": " : ""}${names.join(", ")}`, place);
  }));
  menu.addEventListener("change", () => choose(Number(menu.value)));
  whole.addEventListener("click", () => choose(-1));
  rows.forEach((row, place) => row.addEventListener("click", () => {
    choose(place);
    scrollTo(0, 0);
  }));
  const lengths = report.episodes.map(({ samples }) => samples);
  choose(lengths.indexOf(Math.max(...lengths)));

  find.addEventListener("input", () => {
    const wanted = find.value.trim().toLowerCase();
    document.body.classList.toggle("searching", wanted !== "");
    for (const { details, panels, figures, count } of sections) {
      figures.forEach((figure, i) => { figure.hidden = !panels[i].title.toLowerCase().includes(wanted); });
      count.textContent = figures.filter((figure) => !figure.hidden).length;
      details.hidden = figures.every((figure) => figure.hidden);
      details.open = wanted !== "";
    }
  });
})();
