// Draws charts over time. A row is { time, low, high, sigma, quality }, in seconds and SI; a gap has a low of null.
// A coarse bin also has its length, `step`, and its `time` is its middle.
import { STROKES, drawCompared, drawLevel, markFlags, shadeGaps } from "./chart_layers.js";
import { MARKS } from "./chart_marks.js";
import { SECOND, element, styleOf } from "./parts.js";
import { readoutText } from "./readout.js";
import { chartDate, momentText, zoneName } from "./times.js";
import { inUnit } from "./units.js";

const KINDS = Object.keys(STROKES);
export const AXIS = { stroke: "#66737f", grid: { stroke: "#eef1f4" }, ticks: { show: false } };
export const LIMIT_STROKE = "#c0392b";
const WARNING_STROKE = "#c99700";
const DAY = 86400; // s
const LONGEST_FINE = 2; // s; a longer bin says too little of how long a flag in it lasted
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

// Give the first series of a chart whose legend shows the time under the cursor.
export const timeSeries = () => ({ label: "Time", value: (_, time) => (time === null ? "" : momentText(time * SECOND)) });

export const isCoarse = step => step > LONGEST_FINE;

// Name the style of a row's line. A coarse bin has every flag of any of its samples, so a moment would colour all of it.
// It gets a mark instead. Only a contradiction still colours it, as the bin's lowest and highest value may be false.
function kindOf(row) {
  const style = styleOf(row.quality);
  return row.step && ["inferred", "weak"].includes(style) ? "measured" : style;
}

// Make an empty chart, `height` px high, that keeps the width of `holder` until it is destroyed.
// Unless `options` say that its axis is not time, it is in the chosen zone and marks people's notes.
export function timeChart(holder, height, label, options) {
  const observer = new ResizeObserver(() => holder.clientWidth && chart.setSize({ width: holder.clientWidth, height }));
  const chart = new uPlot({
    width: holder.clientWidth,
    height,
    tzDate: chartDate,
    padding: [12, 30, 0, 0], // px, with room on the right for half of a time's label
    axes: [
      { ...AXIS, values: TIME_LABELS, space: 65, size: 40, label: zoneName, labelSize: 14, labelFont: "11px system-ui" },
      { ...AXIS, label, labelSize: 16, size: 50 },
    ],
    plugins: options.scales?.x?.time === false ? [] : [MARKS],
    ...options,
    hooks: { ...options.hooks, destroy: [() => observer.disconnect()] },
  }, options.series.map(() => []), holder);
  observer.observe(holder);
  return chart;
}

// This chart shows one series with its band of two sigmas, its gaps, its limit and its warning level.
// A drag calls `onZoom`, if that is given, with a start and an end in seconds. A click calls `onPick` with a time.
export class DeflectionChart {
  constructor(holder, height, onZoom, onPick) {
    this.holder = holder;
    this.rows = [];
    this.name = ""; // of the rows' point, where it has to be told from others
    this.others = []; // points to compare with: each is { name, colour, rows }
    this.flagged = []; // the coarse bins that get a mark
    this.unit = "m";
    this.readout = element("p", { class: "readout" });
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
        drawClear: [chart => shadeGaps(chart, this.rows, this.period)],
        draw: [chart => this.drawLayers(chart)],
        setCursor: [chart => this.showReadout(chart)],
        setSelect: [chart => {
          const { left, width } = chart.select;
          chart.setSelect({ width: 0, height: 0 }, false);
          if (width > LEAST_DRAG) onZoom(chart.posToVal(left, "x"), chart.posToVal(left + width, "x"));
        }],
      },
    });
    holder.append(this.readout);
    if (onPick) this.offerPicking(onPick);
  }

  offerPicking(onPick) {
    const { over } = this.chart;
    let pressedAt = 0; // px
    over.addEventListener("pointerdown", event => { pressedAt = event.clientX; });
    over.addEventListener("pointerup", event => {
      const left = event.clientX - over.getBoundingClientRect().left;
      if (Math.abs(event.clientX - pressedAt) <= LEAST_DRAG) onPick(this.chart.posToVal(left, "x"));
    });
  }

  // Have `show` draw other points beside the one of this name.
  compare(name, others) {
    this.name = name;
    this.others = others;
  }

  // Show the rows over `period`, which is [start, end] in seconds. The rows and both levels are in the SI `unit`.
  show(rows, period, unit, limit, warning) {
    const { name, factor } = inUnit(unit);
    this.rows = rows;
    this.unit = unit;
    this.period = period;
    this.levels = [[limit, LIMIT_STROKE], [warning, WARNING_STROKE]]
      .filter(([level]) => level)
      .map(([level, stroke]) => ({ size: level * factor, stroke }));
    this.chart.axes[1].label = name;
    const present = [rows, ...this.others.map(other => other.rows)].flat().filter(row => row.low !== null);
    this.flagged = present.filter(row => row.step && styleOf(row.quality) !== "measured");
    let low = present.reduce((least, row) => Math.min(least, row.low * factor), 0);
    const high = present.reduce((most, row) => Math.max(most, row.high * factor), 0);
    // A limit far beyond the data would flatten it, so it comes into view as the data nears it.
    const near = this.levels.filter(({ size }) => low < -LIMIT_IN_VIEW * size);
    low = Math.min(low, ...near.map(({ size }) => -size));
    const margin = MARGIN * (high - low) || 1;
    this.range = [low - margin, high + margin];
    const kinds = rows.map(kindOf);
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
    this.holder.dataset.marked = this.flagged.length;
  }

  drawLayers(chart) {
    for (const other of this.others) drawCompared(chart, other, inUnit(this.unit).factor, kindOf);
    for (const level of this.levels) drawLevel(chart, level);
    markFlags(chart, this.flagged);
  }

  showReadout(chart) {
    const { left } = chart.cursor;
    const traces = [{ name: this.name, rows: this.rows }, ...this.others];
    this.readout.textContent = left >= 0 ? readoutText(traces, chart.posToVal(left, "x"), this.unit) : "";
  }
}

// Turn an answer of /api/displacement into rows.
export function rowsOf(answer) {
  const step = isCoarse(answer.step / SECOND) ? answer.step / SECOND : undefined;
  return answer.low.map((low, i) => ({
    time: (answer.start + i * answer.step) / SECOND + (step ?? 0) / 2,
    step,
    low,
    high: answer.high[i],
    sigma: answer.sigma[i],
    quality: answer.quality[i],
  }));
}
