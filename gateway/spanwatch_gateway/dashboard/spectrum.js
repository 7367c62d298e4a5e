// Shows the spectrum of the chart's points over its period. It is made from single samples only, and never from bins.
import { AXIS, isCoarse, timeChart } from "./chart.js";
import { follow, go, linked } from "./link.js";
import { SECOND, byId, durationText, element, get } from "./parts.js";
import { inUnit } from "./units.js";
import { SHORTEST_SEGMENT, welch } from "./welch.js";

const LONGEST = 1800; // s for which the gateway gives single samples
const MOST_BINS = 20000; // which is all that one request may ask for
const PROBE = 1; // s that are fetched to learn the time between samples

// Give a point's samples over a period: their `values`, their `qualities` and their `rate` in Hz. Throw if only bins are kept.
async function fetchSamples(site, point, [start, end]) {
  const ask = (from, to) => get("displacement", { site, point, start: from.toFixed(6), end: to.toFixed(6), bins: MOST_BINS });
  const step = (await ask(end - PROBE, end)).step / SECOND;
  if (isCoarse(step)) throw new Error("only summaries are kept of this time, and they have no spectrum");
  const count = Math.round((end - start) / step);
  const values = new Array(count).fill(null);
  const qualities = new Set();
  const piece = (MOST_BINS - 1) * step;
  for (let from = start; from < end - step; from += piece) {
    const answer = await ask(from, Math.min(from + piece, end));
    if (answer.step / SECOND !== step) continue; // the waveforms begin later
    const first = Math.round(answer.start / SECOND / step) - Math.round(start / step);
    answer.mean.forEach((value, i) => {
      if (value === null || first + i < 0 || first + i >= count) return;
      values[first + i] = value;
      answer.quality[i].split("+").forEach(flag => qualities.add(flag));
    });
  }
  return { values, qualities, rate: 1 / step };
}

// Give a trace's spectrum, if it has one, and a `note` on what that rests on.
async function spectrumOf(site, trace, period) {
  const { values, qualities, rate } = await fetchSamples(site, trace.point.name, period);
  const spectrum = welch(values, rate);
  if (!spectrum) throw new Error(`this period has no ${SHORTEST_SEGMENT} samples in a row`);
  const { segments, length, used } = spectrum;
  const flags = [...qualities].filter(flag => flag !== "ok");
  const notes = [`mean of ${segments} ${segments > 1 ? "segments" : "segment"} of ${durationText(length / rate)}`];
  if (used < 1) notes.push(`from ${Math.floor(100 * used)} % of the period, as gaps are left out`);
  if (flags.length) notes.push(`some samples are ${flags.join(", ")}`);
  return { spectrum, note: notes.join("; ") };
}

// These options give a logarithmic axis a line at each power of ten, and none between.
const DECADES = {
  splits: (_chart, _axis, least, most) => {
    const first = Math.ceil(Math.log10(least));
    return Array.from({ length: Math.floor(Math.log10(most)) - first + 1 }, (_, i) => 10 ** (first + i));
  },
  filter: (_, ticks) => ticks,
  values: (_, ticks) => ticks.map(tick => tick.toExponential(0)),
};

export class Spectrum {
  constructor(site, deflection) {
    this.site = site;
    this.deflection = deflection;
    this.chart = null;
    this.lastRequest = 0; // its number, by which an overtaken answer is dropped
    byId("show-spectrum").addEventListener("click", () => go({ spectrum: linked("spectrum") ? "" : 1 }));
    follow(["spectrum", "point", "with", "start", "end"], () => {
      const isShown = Boolean(linked("spectrum"));
      byId("show-spectrum").setAttribute("aria-pressed", isShown);
      byId("spectrum-panel").hidden = !isShown;
      this.show([], ["Working it out …"]);
      this.refresh();
    });
  }

  // Keep up with the live chart.
  async poll() {
    if (!this.deflection.period) await this.refresh();
  }

  async refresh() {
    this.lastRequest += 1;
    const request = this.lastRequest;
    if (!linked("spectrum")) return;
    const period = this.deflection.range();
    if (period[1] - period[0] > LONGEST) {
      this.show([], [`Zoom in to ${durationText(LONGEST)} or less. Longer periods come in bins, which have no spectrum.`]);
      return;
    }
    const results = await Promise.all(this.deflection.traces.map(async trace => {
      const result = await spectrumOf(this.site.site, trace, period).catch(error => ({ note: error.message }));
      return { ...result, name: trace.point.name, colour: trace.colour };
    }));
    if (request !== this.lastRequest) return;
    this.show(results.filter(result => result.spectrum), results.map(({ name, note }) => `${name}: ${note}`));
  }

  show(results, notes) {
    byId("spectrum-notes").replaceChildren(...notes.map(note => element("li", {}, note)));
    this.chart?.destroy();
    this.chart = null;
    const { name, factor } = inUnit("m");
    // A logarithmic axis has no place for zero, which is all that a constant value gives.
    const tables = results.map(({ spectrum }) => [spectrum.frequencies, spectrum.densities.map(each => each * factor || null)]);
    if (!tables.some(([, densities]) => densities.some(Boolean))) return;
    const digits = unit => (_, value) => (value === null ? "" : `${Number(value.toPrecision(3))} ${unit}`);
    this.chart = timeChart(byId("spectrum"), 220, "", {
      scales: { x: { time: false }, y: { distr: 3 } },
      axes: [
        { ...AXIS, label: "Hz", labelSize: 16, size: 30 },
        { ...AXIS, label: `${name}/√Hz`, labelSize: 16, size: 50, ...DECADES },
      ],
      series: [
        { label: "Frequency", value: digits("Hz") },
        ...results.map(result => ({
          label: result.name,
          stroke: result.colour,
          spanGaps: true,
          points: { show: false },
          value: digits(`${name}/√Hz`),
        })),
      ],
    });
    this.chart.setData(uPlot.join(tables));
  }
}
