// Draws a node's channels as small charts, grouped by kind. The evidence of an event and the live view both use it.
import { timeChart } from "./chart.js";
import { SECOND, element } from "./parts.js";
import { inUnit } from "./units.js";

const GRAVITY = 9.80665; // m/s²
const HEIGHT = 130; // px
const STROKE = "#1f6fb2";
const LEFT_OUT_STROKE = "#c0392b";
const LEAST_DRAG = 8; // px; a shorter drag is a click, and does not zoom
const MARGIN = 0.1; // share of a channel's range that is left free above and below it
const KINDS = {
  strain: { title: "Strain", name: "microstrain", factor: 1e6 },
  acceleration: { title: "Acceleration", name: "mg", factor: 1e3 / GRAVITY },
  displacement: { title: "Displacement", ...inUnit("m") },
  temperature: { title: "Temperature", name: "°C", factor: 1 },
};
const UNKNOWN = { title: "Other", name: "as the logger gives them", factor: 1 };
const kindOf = channel => KINDS[channel.kind] ?? UNKNOWN;

// Write a number with as many digits as it takes to tell apart values that differ by `difference`.
function numberText(value, difference) {
  const decimals = Math.min(Math.max(Math.ceil(-Math.log10(difference || 1e-3)), 0), 6);
  return String(Number(value.toFixed(decimals)));
}

// This is the chart of one channel. Times are in seconds.
class ChannelChart {
  constructor(parent, channel, onZoom) {
    this.factor = kindOf(channel).factor;
    this.period = [0, 1];
    this.range = [-1, 1];
    this.marked = null; // [start, end]
    this.stroke = STROKE;
    this.note = element("span");
    const holder = element("div");
    const caption = element("figcaption", {}, element("b", {}, channel.name), this.note);
    this.figure = element("figure", { "data-channel": channel.name }, caption, holder);
    parent.append(this.figure);
    const line = { stroke: () => this.stroke, width: 1, points: { show: false } };
    this.chart = timeChart(holder, HEIGHT, null, {
      legend: { show: false },
      cursor: { x: Boolean(onZoom), y: false, points: { show: false }, drag: { x: Boolean(onZoom), setScale: false } },
      scales: { x: { range: () => this.period }, y: { range: () => this.range } },
      series: [{}, line, line],
      bands: [{ series: [1, 2], fill: () => this.stroke }],
      hooks: {
        init: [chart => this.fitAxes(chart)],
        drawClear: [chart => this.shade(chart)],
        setSelect: [chart => {
          const { left, width } = chart.select;
          chart.setSelect({ width: 0, height: 0 }, false);
          if (width > LEAST_DRAG) onZoom(chart.posToVal(left, "x"), chart.posToVal(left + width, "x"));
        }],
      },
    });
  }

  // Make the axes of a full-size chart fit a small one. The date is left to the text above the charts.
  fitAxes(chart) {
    const [time, value] = chart.axes;
    const labels = time.values;
    time.values = (...given) => labels(...given).map(label => label?.split("\n")[0]);
    time.size = () => 22;
    time.label = null;
    value.space = () => 26;
    value.size = () => 58;
    value.values = (_, ticks, __, ___, step) => ticks.map(tick => numberText(tick, step / 10));
  }

  show(times, channel, period, marked) {
    const scaled = values => values.map(value => (value === null ? null : value * this.factor));
    const lows = scaled(channel.low);
    const highs = scaled(channel.high);
    const present = [...lows, ...highs].filter(value => value !== null);
    const low = Math.min(...present);
    const high = Math.max(...present);
    const margin = MARGIN * (high - low) || 1;
    this.period = period;
    this.marked = marked;
    this.range = present.length ? [low - margin, high + margin] : [-1, 1];
    this.stroke = channel.left_out ? LEFT_OUT_STROKE : STROKE;
    const extremes = [low, high].map(value => numberText(value, (high - low) / 100)).join(" to ");
    const notes = [present.length ? extremes : "no samples", channel.left_out && `left out: ${channel.left_out}`];
    this.note.textContent = notes.filter(Boolean).join(" · ");
    this.figure.classList.toggle("left-out", Boolean(channel.left_out) || !present.length);
    this.chart.setData([times, highs, lows]);
  }

  // Shade the gaps, and the marked time.
  shade(chart) {
    const { ctx, bbox } = chart;
    const x = time => Math.min(Math.max(chart.valToPos(time, "x", true), bbox.left), bbox.left + bbox.width);
    const fill = (from, to, least = 0) => ctx.fillRect(x(from), bbox.top, Math.max(x(to) - x(from), least), bbox.height);
    const [times, highs] = chart.data;
    ctx.fillStyle = "#e4e7ea";
    let gapStart = null;
    times.forEach((time, i) => {
      if (highs[i] === null) gapStart ??= time;
      else if (gapStart !== null) {
        fill(gapStart, time);
        gapStart = null;
      }
    });
    if (gapStart !== null) fill(gapStart, this.period[1]);
    const [start, end] = this.marked ?? [];
    ctx.fillStyle = "#f6c9a0";
    if (start < this.period[1] && end >= this.period[0]) fill(start, end, 2 * devicePixelRatio);
  }
}

// These are the charts of all channels. A drag calls `onZoom`, if that is given, with a start and an end in seconds.
export class ChannelCharts {
  constructor(onZoom) {
    this.element = element("div", { class: "channel-charts" });
    this.onZoom = onZoom;
    this.charts = new Map();
    this.layout = "";
  }

  // Show channels whose bins begin at `first` and are `step` apart, both in ns. `marked` is [start, end] in seconds.
  show(channels, first, step, marked = null) {
    const layout = JSON.stringify(channels.map(channel => [channel.name, channel.kind]));
    if (layout !== this.layout) this.build(channels);
    this.layout = layout;
    const times = (channels[0]?.low ?? []).map((_, i) => (first + i * step) / SECOND);
    const period = [first / SECOND, (first + times.length * step) / SECOND];
    for (const channel of channels) this.charts.get(channel.name).show(times, channel, period, marked);
  }

  build(channels) {
    this.clear();
    for (const kind of [...Object.values(KINDS), UNKNOWN]) {
      const members = channels.filter(channel => kindOf(channel) === kind);
      if (!members.length) continue;
      const grid = element("div", { class: "channel-grid" });
      this.element.append(element("h4", {}, `${kind.title} `, element("small", {}, kind.name)), grid);
      for (const channel of members) this.charts.set(channel.name, new ChannelChart(grid, channel, this.onZoom));
    }
  }

  clear() {
    for (const { chart } of this.charts.values()) chart.destroy();
    this.charts.clear();
    this.layout = "";
    this.element.replaceChildren();
  }
}
