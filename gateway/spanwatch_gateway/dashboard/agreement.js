// Shows how well the sensors agree: the chosen point's trend, every latest value, and the results that proved doubtful.
import { timeChart, timeSeries } from "./chart.js";
import { SECOND, byId, durationText, element, get, momentText } from "./parts.js";

const COLOURS = ["#1f6fb2", "#e08214", "#23784a", "#8e6bb8"]; // of the nodes, in turn
const TREND_ROWS = 5000; // which is all that one request may ask for: 17 days of one node under steady traffic
const LATEST_ROWS = 1000; // among which the last of each point and channel is looked for
const DOUBTS_WATCHED = 200; // the newest, for a change
const DOUBTS_LISTED = 5;
const MOST_LARGE_DOTS = 200; // more are drawn smaller
const MARGIN = 150; // s to each side of the trend: half the time between two rows
const HEADROOM = 1.15; // times the largest value, up to which the axis reaches

const percentText = share => `${(100 * share).toFixed(1)} %`;

// Give the range of the time axis. uPlot would stretch a single time over years, so the rows' own times are used.
function withMargin(chart) {
  const [times] = chart.data;
  if (!times.length) return [0, 1];
  return [times[0] - MARGIN, times.at(-1) + MARGIN];
}

// Give the first of the rows for each key.
function firstOfEach(rows, keyOf) {
  const first = new Map();
  for (const row of rows) {
    if (!first.has(keyOf(row))) first.set(keyOf(row), row);
  }
  return [...first.values()];
}

// Make the tile of a point's or a channel's latest agreement. It names its node if `all` rows have another of its name.
function tile(row, all) {
  const isShared = all.some(other => other !== row && other.name === row.name);
  const isTooLarge = row.mismatch > row.allowed;
  const words = isTooLarge ? "over" : "within";
  return element("li", { class: isTooLarge ? "bad" : "", title: `by node ${row.node}, ${momentText(row.time)}` },
    isShared ? `${row.name} by ${row.node} ` : `${row.name} `,
    element("b", {}, percentText(row.mismatch)),
    " ",
    element("small", {}, `${words} ${Math.round(100 * row.allowed)} %`),
  );
}

function doubtLine(doubt) {
  const lasted = durationText((doubt.end - doubt.time) / SECOND);
  return element("li", {}, `${doubt.point} is in doubt for ${lasted} from ${momentText(doubt.time)}: ${doubt.reason}`);
}

// `onDoubt` is called when a node has come to doubt results that may be on the page.
export class Agreement {
  constructor(site, onDoubt) {
    this.site = site;
    this.onDoubt = onDoubt;
    this.point = undefined; // the name of the one whose trend is shown
    this.chart = null;
    this.lastRequest = 0; // its number, by which an overtaken answer is dropped
    this.seen = {}; // the last answers of `poll`, as text
    this.poll();
  }

  // Show the trend of this point from now on.
  follow(point) {
    if (point === this.point) return;
    this.point = point;
    this.refresh();
  }

  // Look for new doubts and agreements, which is cheap, and fetch the rest only if there are some.
  async poll() {
    const newest = { site: this.site.site, newest: 1 };
    const answers = await Promise.all([
      get("doubts", { ...newest, limit: DOUBTS_WATCHED }),
      get("agreements", { ...newest, limit: 1 }),
    ]).catch(() => null);
    if (!answers) return;
    const [doubts, agreements] = answers;
    const before = this.seen;
    this.seen = { doubts: JSON.stringify(doubts), agreements: JSON.stringify(agreements) };
    if (this.seen.doubts !== before.doubts) {
      byId("doubts").replaceChildren(...doubts.slice(0, DOUBTS_LISTED).map(doubtLine));
      this.onDoubt();
    }
    if (this.seen.agreements !== before.agreements) this.refresh();
  }

  async refresh() {
    if (!this.point) return;
    const newest = { site: this.site.site, newest: 1 };
    this.lastRequest += 1;
    const request = this.lastRequest;
    const answers = await Promise.all([
      get("agreements", { ...newest, name: this.point, limit: TREND_ROWS }),
      get("agreements", { ...newest, limit: LATEST_ROWS }),
    ]).catch(() => null);
    if (request !== this.lastRequest) return;
    if (!answers) {
      this.seen.agreements = null; // so that the next poll tries again
      return;
    }
    const [trend, recent] = answers;
    this.drawTrend(trend.reverse());
    this.drawLatest(recent);
  }

  // Chart one point's rows, oldest first: each node's mismatch as dots, and what it allows as a line.
  drawTrend(rows) {
    byId("agreement-note").textContent = rows.length
      ? `at ${this.point}: how far strain and acceleration differ under vehicles`
      : `not measured at ${this.point}; it takes gauges, an accelerometer and a few trucks`;
    byId("agreement").dataset.rows = rows.length;
    this.chart?.destroy();
    this.chart = null;
    if (!rows.length) return;
    const nodes = [...new Set(rows.map(row => row.node))].sort();
    const value = (_, percent) => (percent === null ? "" : `${percent.toFixed(1)} %`);
    const size = rows.length > MOST_LARGE_DOTS ? 3 : 6;
    const series = nodes.flatMap((node, i) => {
      const colour = COLOURS[i % COLOURS.length];
      const dots = { show: true, size, fill: colour, filter: () => null };
      return [
        { label: `mismatch by ${node}`, stroke: colour, paths: () => null, points: dots, value },
        { label: "allowed", stroke: "#c0392b", width: 2, dash: [2, 3], points: { show: rows.length === nodes.length }, value },
      ];
    });
    this.chart = timeChart(byId("agreement"), 180, "% of the signal", {
      series: [timeSeries(), ...series],
      cursor: { drag: { x: false } },
      scales: { x: { range: withMargin }, y: { range: (_chart, _least, most) => [0, HEADROOM * most] } },
    });
    this.chart.setData(uPlot.join(nodes.map(node => {
      const own = rows.filter(row => row.node === node);
      return [own.map(row => row.time / SECOND), own.map(row => 100 * row.mismatch), own.map(row => 100 * row.allowed)];
    })));
  }

  // List the last of the rows, which come newest first, for each point and channel of each node.
  drawLatest(rows) {
    const latest = firstOfEach(rows, row => JSON.stringify([row.name, row.node]));
    latest.sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
    const isPoint = row => this.site.points.some(point => point.name === row.name);
    const tiles = chosen => chosen.map(row => tile(row, latest));
    byId("point-agreements").replaceChildren(...tiles(latest.filter(isPoint)));
    byId("channel-agreements").replaceChildren(...tiles(latest.filter(row => !isPoint(row))));
  }
}
