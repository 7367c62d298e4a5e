// Charts each mode's identified frequency over time, as a share of its median.
import { timeChart, timeSeries } from "./chart.js";
import { SECOND, byId, get } from "./parts.js";

const COLOURS = ["#1f6fb2", "#e08214", "#23784a", "#8e6bb8", "#c0392b", "#66737f"]; // one for each mode shown
const MOST_RESULTS = 5000; // of each mode, which is all that one request may ask for

function medianFrequency(results) {
  const sorted = results.map(result => result.frequency).sort((a, b) => a - b);
  return sorted[Math.floor(sorted.length / 2)];
}

export class Frequencies {
  constructor(site) {
    this.site = site;
    this.chart = null;
    this.refresh();
  }

  async refresh() {
    const site = this.site.site;
    const ask = (_, i) => get("modes", { site, number: i + 1, newest: 1, limit: MOST_RESULTS });
    const resultsByMode = await Promise.all(COLOURS.map(ask)).catch(() => null);
    if (!resultsByMode) return;
    const modes = resultsByMode.filter(results => results.length);
    byId("no-modes").textContent = modes.length ? "" : "none yet; the nodes identify them once an hour";
    this.chart?.destroy();
    if (!modes.length) return;
    const medians = modes.map(medianFrequency);
    const series = modes.map((results, i) => ({
      label: `mode ${results[0].number}, ${medians[i].toPrecision(4)} Hz`,
      stroke: COLOURS[i],
      paths: () => null,
      points: { show: true, size: 3, fill: COLOURS[i], filter: () => null },
      value: (_, change) => (change === null ? "" : `${change.toFixed(2)} %`),
    }));
    this.chart = timeChart(byId("frequencies"), 200, "% from the median", {
      series: [timeSeries(), ...series],
    });
    this.chart.setData(uPlot.join(modes.map((results, i) => [
      results.map(result => result.time / SECOND).reverse(),
      results.map(result => 100 * (result.frequency / medians[i] - 1)).reverse(),
    ])));
  }
}
