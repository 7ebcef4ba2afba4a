// The plots of a fit's report: its false alarms along the log, and the forgeries that were tried on each channel.

const trial = JSON.parse(document.getElementById("data").textContent);
const plotsOver = (x, end, alarms) => new PlotGroup({ kind: "row", x, end }, alarms, { onCursor() {}, onZoom() {} });

function forgeryPlot({ title, outcome, first, alarms, ...values }) {
  const x = values.true.map((_, i) => first + i);
  const line = (label, role) => ({ label, role, values: () => [values[label], values[label]] });
  const group = plotsOver(x, x.at(-1), alarms.map((span) => ({ ...span, cause: "forgery" })));
  return group.plot({ title, note: outcome, cause: "forgery", lines: [line("true", "faint"), line("forged", "signal")] });
}

if (trial) {
  if (trial.alarms.length) {
    const strip = element("div");
    document.getElementById("false-alarms").append(strip);
    plotsOver([0, trial.rows], trial.rows, trial.alarms).strip(strip);
  }
  document.querySelector("main").append(
    element("h2", "", "The forgeries"),
    element("p", "", "Each begins at row 0, and red marks an alarm. A step or drift is the smallest that was caught, or else one of 2 σ."),
    ...trial.channels.map(({ id, name, about, examples }) => {
      const heading = element("h3", "", name, " ", element("small", "", about));
      const section = element("section", "", heading, element("div", "forgeries", ...examples.map(forgeryPlot)));
      return Object.assign(section, { id });
    }),
  );
}
