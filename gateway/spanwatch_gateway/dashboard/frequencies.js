// Each mode's identified frequency over time, as a share of its median, and any alert on one.
import { timeChart } from "./chart.js";
import { SECOND, byId, get } from "./parts.js";

const COLOURS = ["#1f6fb2", "#e08214", "#23784a", "#8e6bb8", "#c0392b", "#66737f"];

export class Frequencies {
  constructor(site) {
    Object.assign(this, { site, alerts: [] });
    this.refresh();
  }

  async refresh() {
    const site = this.site.site;
    const answers = await Promise.all([
      get("notes", { site, kind: "frequency" }),
      ...COLOURS.map((_, i) => get("modes", { site, number: i + 1, newest: 1, limit: 5000 })),
    ]).catch(() => null);
    if (!answers) return;
    this.alerts = answers[0].filter(note => note.end === null);
    const modes = answers.slice(1).filter(results => results.length);
    byId("no-modes").textContent = modes.length ? "" : "none yet; the nodes identify them once an hour";
    this.chart?.destroy();
    if (!modes.length) return;
    const medians = modes.map(results => results.map(result => result.frequency).sort((a, b) => a - b)[results.length >> 1]);
    this.chart = timeChart(byId("frequencies"), 200, "% from the median", {
      series: [{ label: "UTC", value: "{YYYY}-{MM}-{DD} {HH}:{mm}" }, ...modes.map((results, i) => ({
        label: `mode ${results[0].number}, ${medians[i].toPrecision(4)} Hz`, stroke: COLOURS[i], paths: () => null,
        points: { show: true, size: 3, fill: COLOURS[i], filter: () => null }, value: (_, change) => (change === null ? "" : `${change.toFixed(2)} %`),
      }))],
    });
    this.chart.setData(uPlot.join(modes.map((results, i) => [
      results.map(result => result.time / SECOND).reverse(), results.map(result => 100 * (result.frequency / medians[i] - 1)).reverse(),
    ])));
  }
}
