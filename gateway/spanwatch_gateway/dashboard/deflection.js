// Runs the chart of the chosen point, and of those compared with it: live, or over any period of their history.
import { DeflectionChart, isCoarse } from "./chart.js";
import { allLinked, follow, go, linked } from "./link.js";
import { SECOND, address, byId, durationText, element } from "./parts.js";
import { linkedPeriod, periodQuery, showPeriod } from "./period.js";
import { clock } from "./polling.js";
import { Tiles } from "./tiles.js";
import { Trace, WINDOW } from "./trace.js";
import { chosenUnits } from "./units.js";

const LIVE_BINS = 6100; // enough for single samples in the live window at 100 Hz
const HISTORY_BINS = 1500; // about one for each pixel
// The chosen point is blue, and those compared with it take the rest, none of which stands for a quality.
const COLOURS = ["#1f6fb2", "#23784a", "#1c2733", "#d1589a", "#8c564b", "#17a2b8"];

// `onPick` is given the time, in seconds, of a click on the chart.
export class Deflection {
  constructor(site, limits, onPick) {
    this.site = site;
    this.tiles = new Tiles(site, limits);
    this.traces = []; // the chosen point's comes first
    this.period = null; // [start, end] in s; null while the chart is live
    this.chart = new DeflectionChart(byId("deflection"), 250, (start, end) => showPeriod([start, end]), onPick);
    byId("compare").addEventListener("change", ({ target }) => go({ with: [...this.comparedNames(), target.value] }));
    follow(["point", "with", "start", "end"], () => this.showLinked());
  }

  get point() {
    return this.traces[0]?.point;
  }

  comparedNames() {
    return this.traces.slice(1).map(trace => trace.point.name);
  }

  // Give the time in seconds by the samples' own times, which for a replay are not those of the clock.
  now() {
    const last = this.tiles.latest.get(this.point?.name);
    return last ? last.time + (performance.now() - last.receivedAt) / 1000 : clock();
  }

  // Give [start, end] of what the chart shows, in seconds.
  range() {
    return this.period ?? [this.now() - WINDOW, this.now()];
  }

  showLinked() {
    const { points } = this.site;
    const named = name => points.find(point => point.name === name);
    const chosen = named(linked("point")) ?? points.find(point => point.limits.displacement) ?? points[0];
    const shown = [...new Set([chosen, ...allLinked("with").map(named)])].filter(Boolean).slice(0, COLOURS.length);
    this.traces = shown.map(point => this.traces.find(trace => trace.point === point) ?? new Trace(this.site, point));
    this.traces.forEach((trace, i) => Object.assign(trace, { stored: [], colour: COLOURS[i] }));
    this.period = linkedPeriod();
    this.offerComparison(points.filter(point => !shown.includes(point)));
    this.fetch();
  }

  offerComparison(others) {
    const options = others.map(point => element("option", { value: point.name }, point.name));
    byId("compare").replaceChildren(element("option", { value: "" }, "Compare with …"), ...options);
    byId("compare").hidden = !others.length || this.traces.length === COLOURS.length;
    byId("compared").replaceChildren(...this.traces.slice(1).map(({ point, colour }) => {
      const click = () => go({ with: this.comparedNames().filter(name => name !== point.name) });
      const button = element("button", { class: "line", click, title: "Take it off the chart" }, `${point.name} ×`);
      button.style.setProperty("--line", colour);
      return button;
    }));
  }

  // Take a block of live samples from the stream.
  take(block) {
    if (block.quantity !== "displacement") return;
    const rows = block.values.map((value, i) => ({
      time: block.start / SECOND + i / block.rate,
      low: value,
      high: value,
      sigma: block.sigmas[i],
      quality: block.quality[i],
    }));
    const isFirst = block.point === this.point?.name && !this.tiles.latest.has(block.point);
    this.tiles.take(block.point, rows.at(-1));
    this.traces.find(trace => trace.point.name === block.point)?.take(rows, block.rate);
    if (isFirst) this.refresh();
  }

  // The live chart is the store's last minute, and the stream beyond that. So backfill shows in it too.
  async refresh() {
    if (!this.period || this.traces.some(trace => trace.problem || !trace.stored.length)) await this.fetch();
  }

  async fetch() {
    if (!this.point || !this.site.has_results) return;
    const query = { site: this.site.site, point: this.point.name, ...periodQuery(this.range()), units: chosenUnits };
    byId("csv").href = address("displacement.csv", query);
    await Promise.all(this.traces.map(trace => trace.fetch(this.range(), this.period ? HISTORY_BINS : LIVE_BINS)));
    const [{ step }] = this.traces;
    byId("resolution").textContent = this.period && step ? `bins of ${durationText(step)}; drag to zoom` : "drag to zoom";
    byId("deflection-key").classList.toggle("coarse", isCoarse(step));
    byId("deflection-problem").textContent = this.traces.find(trace => trace.problem)?.problem ?? "";
    this.draw(true);
  }

  // A past period is drawn only when it has `changed`.
  draw(changed) {
    this.tiles.draw(this.point);
    if (!this.point || (this.period && !changed)) return;
    const range = this.range();
    const [chosen, ...others] = this.traces.map(trace => ({
      name: trace.point.name,
      colour: trace.colour,
      rows: this.period ? trace.stored : trace.liveRows(range[1], this.tiles.isStale(trace.point.name)),
    }));
    this.chart.compare(chosen.name, others);
    this.chart.show(chosen.rows, range, "m", this.point.limits.displacement, this.point.warnings?.displacement);
  }
}
