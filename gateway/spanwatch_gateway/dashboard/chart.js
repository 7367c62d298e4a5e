// Draws charts over time. A row is { time, low, high, sigma, quality }, in seconds and SI; a gap has a low of null.
import { styleOf } from "./parts.js";
import { inUnit } from "./units.js";

const STROKES = { measured: "#1f6fb2", inferred: "#e08214", weak: "#8e6bb8", inconsistent: "#c0392b" };
const KINDS = Object.keys(STROKES);
export const AXIS = { stroke: "#66737f", grid: { stroke: "#eef1f4" }, ticks: { show: false } };
export const LIMIT_STROKE = "#c0392b";
const WARNING_STROKE = "#c99700";
const DAY = 86400; // s
const LEAST_DRAG = 8; // px; a shorter drag is a click, and does not zoom
const DOT_SPACING = 8; // px that each sample needs before it gets a dot
const LIMIT_IN_VIEW = 0.25; // share of the limit that the data must reach for the limit to be shown
const MARGIN = 0.12; // share of the data's range that is left free above and below it
// uPlot's series are the time, the two edges of the sigma band, the highs of each kind, and the lows of each kind.
const FIRST_HIGH = 3;
const FIRST_LOW = FIRST_HIGH + KINDS.length;

// Give uPlot's labels for ticks that are `step` seconds apart. Within a day, a new year or day adds the date.
function tickLabels(step, format) {
  const atNewYear = step < DAY ? "\n{YYYY}-{MM}-{DD}" : null;
  const atNewDay = step < DAY ? "\n{MM}-{DD}" : null;
  return [step, format, atNewYear, null, atNewDay, null, null, null, 1];
}

const TIME_LABELS = [
  tickLabels(28 * DAY, "{YYYY}-{MM}"),
  tickLabels(DAY, "{MM}-{DD}"),
  tickLabels(60, "{HH}:{mm}"),
  tickLabels(1, "{HH}:{mm}:{ss}"),
  tickLabels(0.001, ":{ss}.{fff}"),
];

// Make an empty chart over UTC, `height` px high, that keeps the width of `holder` until it is destroyed.
export function timeChart(holder, height, label, options) {
  const observer = new ResizeObserver(() => holder.clientWidth && chart.setSize({ width: holder.clientWidth, height }));
  const chart = new uPlot({
    width: holder.clientWidth,
    height,
    tzDate: time => uPlot.tzDate(new Date(time * 1000), "Etc/UTC"),
    axes: [{ ...AXIS, values: TIME_LABELS, space: 80 }, { ...AXIS, label, labelSize: 16, size: 50 }],
    ...options,
    hooks: { ...options.hooks, destroy: [() => observer.disconnect()] },
  }, options.series.map(() => []), holder);
  observer.observe(holder);
  return chart;
}

// This chart shows one series with its band of two sigmas, its gaps, its limit and its warning level.
// A drag calls `onZoom`, if that is given, with a start and an end in seconds.
export class DeflectionChart {
  constructor(holder, height, onZoom) {
    this.holder = holder;
    this.rows = [];
    this.period = [0, 1]; // s
    this.range = [-1, 1]; // in the unit shown
    this.levels = []; // each is { size, stroke }, with the size in the unit shown
    const hidden = { stroke: "transparent", points: { show: false } };
    const dots = { show: (chart, index) => index >= FIRST_LOW && this.rows.length < chart.width / DOT_SPACING, size: 4 };
    const lines = KINDS.map(kind => ({ stroke: STROKES[kind], width: 1.3, dash: kind === "inferred" ? [5, 2] : [], points: dots }));
    const bands = KINDS.map((kind, i) => ({ series: [FIRST_HIGH + i, FIRST_LOW + i], fill: STROKES[kind] }));
    this.chart = timeChart(holder, height, inUnit("m").name, {
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: Boolean(onZoom), setScale: false } },
      scales: { x: { range: () => this.period }, y: { range: () => this.range } },
      series: [{}, hidden, hidden, ...lines, ...lines],
      bands: [{ series: [1, 2], fill: "#1f6fb22b" }, ...bands],
      hooks: {
        drawClear: [chart => this.shadeGaps(chart)],
        draw: [chart => this.levels.forEach(level => this.drawLevel(chart, level))],
        setSelect: [chart => {
          const { left, width } = chart.select;
          chart.setSelect({ width: 0, height: 0 }, false);
          if (width > LEAST_DRAG) onZoom(chart.posToVal(left, "x"), chart.posToVal(left + width, "x"));
        }],
      },
    });
  }

  // Show the rows over `period`, which is [start, end] in seconds. The rows and both levels are in the SI `unit`.
  show(rows, period, unit, limit, warning) {
    const { name, factor } = inUnit(unit);
    this.rows = rows;
    this.period = period;
    this.levels = [[limit, LIMIT_STROKE], [warning, WARNING_STROKE]]
      .filter(([level]) => level)
      .map(([level, stroke]) => ({ size: level * factor, stroke }));
    this.chart.axes[1].label = name;
    const present = rows.filter(row => row.low !== null);
    let low = present.reduce((least, row) => Math.min(least, row.low * factor), 0);
    const high = present.reduce((most, row) => Math.max(most, row.high * factor), 0);
    // A limit far beyond the data would flatten it, so it comes into view as the data nears it.
    const near = this.levels.filter(({ size }) => low < -LIMIT_IN_VIEW * size);
    low = Math.min(low, ...near.map(({ size }) => -size));
    const margin = MARGIN * (high - low) || 1;
    this.range = [low - margin, high + margin];
    const kinds = rows.map(row => styleOf(row.quality));
    // The line of one kind runs on for one row, so that it meets the next.
    const edge = (key, sigmas, kind) => rows.map((row, i) => {
      const isOtherKind = kind && kinds[i] !== kind && kinds[i - 1] !== kind;
      return row.low === null || isOtherKind ? null : (row[key] + sigmas * row.sigma) * factor;
    });
    this.chart.setData([
      rows.map(row => row.time), edge("high", 2), edge("low", -2),
      ...KINDS.map(kind => edge("high", 0, kind)), ...KINDS.map(kind => edge("low", 0, kind)),
    ]);
    this.holder.dataset.shown = [...new Set(kinds)].sort().join(" ");
  }

  shadeGaps(chart) {
    const { ctx, bbox } = chart;
    const x = time => Math.min(Math.max(chart.valToPos(time, "x", true), bbox.left), bbox.left + bbox.width);
    ctx.fillStyle = "#e4e7ea";
    const shade = (from, to) => ctx.fillRect(x(from), bbox.top, x(to) - x(from), bbox.height);
    const [start, end] = this.period;
    let lastValueTime = start;
    let inGap = true;
    for (const row of this.rows) {
      if (row.low !== null && inGap) shade(lastValueTime, row.time);
      inGap = row.low === null;
      if (!inGap) lastValueTime = row.time;
    }
    if (inGap) shade(lastValueTime, end);
  }

  drawLevel(chart, { size, stroke }) {
    const { ctx, bbox } = chart;
    const [bottom, top] = this.range;
    for (const level of [size, -size]) {
      if (level < bottom || level > top) continue;
      ctx.save();
      ctx.strokeStyle = stroke;
      ctx.lineWidth = 2 * devicePixelRatio;
      ctx.setLineDash([2 * devicePixelRatio, 3 * devicePixelRatio]);
      ctx.beginPath();
      ctx.moveTo(bbox.left, chart.valToPos(level, "y", true));
      ctx.lineTo(bbox.left + bbox.width, chart.valToPos(level, "y", true));
      ctx.stroke();
      ctx.restore();
    }
  }
}

// Turn an answer of /api/displacement into rows.
export const rowsOf = answer => answer.low.map((low, i) => ({
  time: (answer.start + i * answer.step) / 1e9,
  low,
  high: answer.high[i],
  sigma: answer.sigma[i],
  quality: answer.quality[i],
}));
