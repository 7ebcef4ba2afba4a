/** A time-series chart, drawn by uPlot. The report embeds this file too, so it imports nothing. */

/** @typedef {(number | null)[]} Series */
/** @typedef {[Series, Series]} Extremes The least and the greatest value at each point. A plain line gives one array twice. */

/**
 * @typedef {object} LineStyle
 * @property {string} colour
 * @property {number} width
 * @property {number[]} [dash]
 * @property {boolean} [stepped]
 * @property {boolean} [banded] Whether it has an uncertainty band.
 */

/** @typedef {{x: number[], lines: {values: Extremes, band?: Extremes}[]}} Data */

/**
 * Fills intervals of x. `from` and `share` are fractions of the plot's height.
 * @typedef {(spans: {start: number, end: number}[], colour: string, from?: number, share?: number) => void} Shade
 */

/**
 * Colours are names of CSS variables. `padding`, the axes, `cursor` and `hooks` are uPlot's options.
 * @typedef {object} Options
 * @property {LineStyle[]} lines
 * @property {(name: string) => string} colour Looks a name up.
 * @property {number} fontSize
 * @property {number[]} padding
 * @property {() => number[]} xRange
 * @property {(low: number | null, high: number | null) => number[]} yRange From the extremes of the lines in view.
 * @property {object} xAxis
 * @property {object} yAxis
 * @property {object} cursor
 * @property {object} [hooks]
 * @property {(shade: Shade) => void} backdrop Draws what lies under the lines.
 * @property {(from: number, to: number) => void} onSelect
 */

/** Set by a classic script, which runs before the modules. */
const { uPlot } = /** @type {any} */ (globalThis);

/** Draws into `box`, and returns the uPlot. @param {HTMLElement} box @param {Options} options @param {Data} data */
export function createChart(box, options, data) {
  const { colour } = options;
  const axis = {
    font: `${options.fontSize}px system-ui, sans-serif`,
    stroke: () => colour("muted"),
    grid: { stroke: () => colour("rule"), width: 1 },
    ticks: { show: false },
  };
  const select = (/** @type {any} */ plot) => {
    const { left, width } = plot.select;
    if (!width) return;
    plot.setSelect({ left: 0, width: 0 }, false);
    options.onSelect(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
  };
  /** @type {(plot: unknown, low: number | null, high: number | null) => number[]} */
  const yRange = (_, low, high) => options.yRange(low, high);
  return new uPlot({
    width: box.clientWidth,
    height: box.clientHeight,
    padding: options.padding,
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { x: true, y: false, setScale: false, dist: 6 }, ...options.cursor },
    scales: { x: { time: false, range: options.xRange }, y: { range: yRange } },
    axes: [{ ...axis, ...options.xAxis }, { ...axis, ...options.yAxis }],
    ...seriesOf(options),
    hooks: {
      setSelect: [select],
      drawClear: [(/** @type {any} */ plot) => options.backdrop(shading(plot, colour))],
      ...options.hooks,
    },
  }, columnsOf(data), box);
}

/** The data as uPlot's `setData` takes it, in the order of `seriesOf`. @param {Data} data */
export function columnsOf({ x, lines }) {
  const nothing = x.map(() => null);
  const pairs = lines.flatMap(({ values, band }) => (band ? [band, values] : [values]));
  return [x, ...(pairs.length ? pairs.flatMap(([low, high]) => [high, low === high ? nothing : low]) : [nothing])];
}

/** A scale that covers the values, with some room. @param {Series} values */
export function paddedRange(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value == null) continue;
    if (value < low) low = value;
    if (value > high) high = value;
  }
  if (low > high) return [0, 1];
  // Rounding noise is not a signal, and uPlot cannot tick a range that narrow.
  const flat = high - low <= Math.max(Math.abs(high) * 1e-9, 1e-12);
  const margin = flat ? Math.max(Math.abs(high) * 0.05, 1e-3) : (high - low) * 0.1;
  return [low - margin, high + margin];
}

/** A band, and a line too, is a pair of series with a fill between them. @param {Options} options */
function seriesOf({ lines, colour }) {
  /** @type {object[]} */
  const series = [{}];
  /** @type {object[]} */
  const bands = [];
  const pair = (/** @type {object} */ style, /** @type {() => string} */ fill) => {
    series.push({ ...style }, { ...style });
    bands.push({ series: [series.length - 2, series.length - 1], fill });
  };
  const hidden = { width: 0, points: { show: false } };
  for (const { colour: name, width, dash = [], stepped, banded } of lines) {
    const stroke = () => colour(name);
    // A filter's first band is wide enough to flatten the rest, so bands do not set the scale.
    if (banded) pair({ ...hidden, auto: false }, () => colour("band"));
    const points = { show: false, filter: isolatedPoints, size: 4, width: 0, fill: stroke };
    const paths = stepped ? { paths: uPlot.paths.stepped({ align: 1 }) } : {};
    pair({ stroke, width, dash: dash.map((length) => length * devicePixelRatio), points, ...paths }, stroke);
  }
  if (!lines.length) series.push(hidden);
  return { series, bands };
}

/** However short a span is, it is two pixels wide. @param {any} plot @param {Options["colour"]} colour @returns {Shade} */
function shading(plot, colour) {
  const { ctx, bbox } = plot;
  const { min, max } = plot.scales.x;
  return (spans, name, from = 0, share = 1) => {
    ctx.save();
    ctx.beginPath();
    for (const { start, end } of spans) {
      if (end < min || start > max) continue;
      const [left, right] = [Math.max(start, min), Math.min(end, max)].map((x) => plot.valToPos(x, "x", true));
      const width = Math.max(right - left, 2 * devicePixelRatio);
      ctx.rect(Math.floor(left), bbox.top + from * bbox.height, width, share * bbox.height);
    }
    ctx.fillStyle = colour(name);
    ctx.fill();
    ctx.restore();
  };
}

/** A value between two gaps has no line, so it gets a dot. @param {any} plot @param {number} series */
function isolatedPoints(plot, series) {
  /** @type {Series} */
  const values = plot.data[series];
  const found = [];
  for (let i = 0; i < values.length; i++) {
    if (values[i] != null && values[i - 1] == null && values[i + 1] == null) found.push(i);
  }
  return found.length ? found : null;
}
