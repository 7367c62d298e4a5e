// Charts an answer of /api/trucks: the histogram of weights, and the trends that a load test would give.
import { AXIS, LIMIT_STROKE, timeChart, timeSeries } from "./chart.js";
import { go, linked } from "./link.js";
import { SECOND, byId, durationText, element, sizeText } from "./parts.js";
import { laneName } from "./truck_texts.js";
import { inUnit, placeText, unitOf } from "./units.js";

const COLOURS = ["#1f6fb2", "#e08214", "#23784a", "#8e6bb8", "#c0392b", "#66737f", "#17a2b8", "#8c564b"];
const FLAGGED = "#b8c1ca";
const STANDARD_WEIGHT = 100e3; // N, for which the deflection is given
const LEAST_RANGE = 0.1; // of a trend's size, to each side, so that noise does not look like a change
const MOST_DOTTED = 60; // steps; a longer trend is a line alone

const weightUnit = summary => (summary.relative ? { name: "× median", factor: 1 } : inUnit("N"));

export class Histogram {
  constructor(holder) {
    this.holder = holder;
    this.chart = null;
  }

  // The flagged trucks are stacked on the others, in grey.
  show(summary) {
    const { name, factor } = weightUnit(summary);
    const { ok, flagged } = summary.histogram;
    const width = summary.histogram.width * factor;
    const limit = summary.relative ? null : summary.limit * factor;
    const bars = (label, fill) => ({ label, fill, width: 0, points: { show: false }, paths: uPlot.paths.bars({ size: [0.9] }) });
    const end = Math.max((ok.length + 1) * width, 1.05 * limit);
    this.chart?.destroy();
    this.chart = timeChart(this.holder, 260, "", {
      legend: { show: false },
      cursor: { show: false },
      scales: { x: { time: false, range: [0, end] }, y: { range: (_chart, _least, most) => [0, 1.1 * most] } },
      axes: [
        { ...AXIS, label: name, labelSize: 16, size: 30 },
        { ...AXIS, label: "trucks", labelSize: 16, size: 58, incrs: wholeSteps() },
      ],
      series: [{}, bars("flagged", FLAGGED), bars("ok", COLOURS[0])],
      hooks: { draw: limit ? [chart => drawLimit(chart, limit)] : [] },
    });
    // An empty bin at the end gives a single bar its width.
    const bins = [...ok.keys(), ok.length];
    this.chart.setData([bins.map(i => (i + 0.5) * width), bins.map(i => ok[i] + flagged[i] || null), bins.map(i => ok[i] || null)]);
    byId("truck-limit").hidden = !limit;
  }
}

function wholeSteps() {
  return [...Array(8).keys()].flatMap(power => [1, 2, 5].map(digit => digit * 10 ** power));
}

function drawLimit(chart, limit) {
  const { ctx, bbox } = chart;
  const left = chart.valToPos(limit, "x", true);
  ctx.save();
  ctx.strokeStyle = LIMIT_STROKE;
  ctx.lineWidth = 2 * devicePixelRatio;
  ctx.setLineDash([2 * devicePixelRatio, 3 * devicePixelRatio]);
  ctx.beginPath();
  ctx.moveTo(left, bbox.top);
  ctx.lineTo(left, bbox.top + bbox.height);
  ctx.stroke();
  ctx.restore();
}

// Give each measure's title, the unit in which it is shown, and the factor to that.
function measuresOf(summary) {
  const standard = summary.relative ? "the median truck" : sizeText(STANDARD_WEIGHT, "N");
  return {
    deflection: { title: `Deflection for ${standard}`, ...inUnit("m") },
    weight: { title: "Weight of the median truck", ...weightUnit(summary) },
    share: { title: "Each girder's share", name: "%", factor: 100 },
    axis: { title: "Neutral axis, above the lower gauge", ...unitOf("place") },
  };
}

function valueRange(_chart, least, most) {
  if (least === null) return [0, 1];
  const middle = (least + most) / 2;
  const half = Math.max(0.6 * (most - least), LEAST_RANGE * Math.abs(middle)) || 1;
  return [middle - half, middle + half];
}

function labelOf(trend) {
  if (trend.measure === "share") return `${trend.subject}, y ${placeText(trend.y)}`;
  return trend.subject || laneName(trend.lane);
}

// Give a trend's times in s, each as near the middle of its step as there were trucks, and its values.
// A null breaks the line at a gap.
function columnsOf(trend, { first, last, step }, factor) {
  const times = [];
  const values = [];
  trend.time.forEach((time, i) => {
    times.push(Math.floor(Math.min(Math.max(time + step / 2, first), last) / SECOND));
    values.push(trend.value[i] * factor);
    if (trend.time[i + 1] - time > 1.5 * step) {
      times.push(times.at(-1) + 1);
      values.push(null);
    }
  });
  return [times, values];
}

// The trends are those of one lane, as a truck's place across the deck changes them all.
export class Trends {
  constructor() {
    this.charts = [];
  }

  show(summary) {
    const lanes = summary.lanes.filter(each => each.trucks > each.flagged);
    const busiest = [...lanes].sort((a, b) => (b.trucks - b.flagged) - (a.trucks - a.flagged))[0];
    const shown = lanes.find(each => `${each.lane}` === linked("lane")) ?? busiest;
    byId("truck-lanes").replaceChildren(...lanes.map(each => element("button",
      { "aria-pressed": each === shown, click: () => go({ lane: each.lane }) },
      `${laneName(each.lane)}: ${each.trucks.toLocaleString("en")}`,
    )));
    const step = durationText(summary.step / SECOND);
    byId("truck-step").textContent = shown ? `medians over ${step}` : "no truck has been weighed well";
    const holder = byId("truck-trends");
    holder.style.minHeight = `${holder.clientHeight}px`; // so that the page does not scroll while it is empty
    this.charts.forEach(chart => chart.destroy());
    const panels = Object.entries(measuresOf(summary))
      .map(([measure, look]) => ({
        ...look,
        trends: summary.trends.filter(trend => trend.measure === measure && trend.lane === shown?.lane),
        figure: element("figure", { "data-measure": measure }, element("figcaption", {}, look.title)),
      }))
      .filter(panel => panel.trends.length);
    holder.replaceChildren(...panels.map(panel => panel.figure));
    this.charts = panels.map(panel => trendChart(panel, summary));
    requestAnimationFrame(() => { holder.style.minHeight = ""; });
  }
}

function trendChart({ figure, trends, name, factor }, summary) {
  const period = [summary.first - summary.step / 2, summary.last + summary.step / 2].map(time => time / SECOND);
  const ordered = [...trends].sort((a, b) => a.x - b.x || a.y - b.y);
  const series = ordered.map((trend, i) => ({
    label: labelOf(trend),
    stroke: COLOURS[i % COLOURS.length],
    width: 1.3,
    points: { show: true, size: trend.time.length > MOST_DOTTED ? 2 : 5, fill: COLOURS[i % COLOURS.length] },
    value: (_, value) => (value === null ? "" : value.toPrecision(3)),
  }));
  const chart = timeChart(figure, 200, name, {
    series: [timeSeries(), ...series],
    cursor: { drag: { x: false } },
    scales: { x: { range: period }, y: { range: valueRange } },
  });
  chart.setData(uPlot.join(ordered.map(trend => columnsOf(trend, summary, factor))));
  return chart;
}
