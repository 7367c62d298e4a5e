// Shows each point's live value, and the chart of the chosen one: live, or any time of its history.
import { DeflectionChart, rowsOf } from "./chart.js";
import { SECOND, address, byId, durationText, element, get, sizeText, styleOf } from "./parts.js";
import { inUnit } from "./units.js";

const WINDOW = 60; // s of the live chart
const STALE = 4; // s without samples, after which a point shows no value
const SHORTEST_PERIOD = 0.1; // s that can be zoomed in to
const LONGEST_PERIOD = 1e9; // s that can be zoomed out to
const GAP = 1.5; // sample intervals between two blocks, beyond which samples are missing
const UNSETTLED = 3; // s of the newest stored rows, for which the stream's are shown instead
const TOLERANCE = 1e-3; // s within which a stored row and a live one are the same sample
const LIVE_BINS = 6100; // enough for single samples in the live window at 100 Hz
const HISTORY_BINS = 1500; // about one for each pixel
const RANGES = { Live: 0, "10 min": 600, Hour: 3600, Day: 86400, Week: 604800, Month: 2592000, Year: 31536000 };

// `clock` gives the gateway's time in seconds.
export class Deflection {
  constructor(site, clock, limits) {
    this.limits = limits;
    this.site = site;
    this.clock = clock;
    this.latest = new Map(); // by point: its newest row, with `node`, and `receivedAt` in ms
    this.live = []; // the chosen point's rows from the stream
    this.stored = []; // and from the store
    this.period = null; // [start, end] in s; null while the chart is live
    this.lastRequest = 0; // its number, by which an overtaken answer is dropped
    this.point = site.points.find(point => point.limits.displacement) ?? site.points[0];
    const onZoom = (start, end) => this.showPeriod([start, Math.max(end, start + SHORTEST_PERIOD)]);
    this.chart = new DeflectionChart(byId("deflection"), 250, onZoom);
    this.tiles = site.points.map(point => element("button", { click: () => this.choose(point) },
      point.name, element("b"), ...Array.from({ length: 5 }, () => element("small"))));
    byId("points").replaceChildren(...this.tiles);
    const zoom = factor => () => {
      const [start, end] = this.chart.period;
      const middle = (start + end) / 2;
      const length = Math.min(Math.max((end - start) * factor, SHORTEST_PERIOD), LONGEST_PERIOD);
      this.showPeriod([middle - length / 2, middle + length / 2]);
    };
    this.ranges = Object.entries(RANGES).map(([name, seconds]) => element("button", {
      click: () => this.showPeriod(seconds ? [this.now() - seconds, this.now()] : null, name),
    }, name));
    byId("ranges").replaceChildren(
      ...this.ranges,
      element("button", { click: zoom(0.25), "aria-label": "Zoom in" }, "+"),
      element("button", { click: zoom(4), "aria-label": "Zoom out" }, "−"),
    );
    this.showPeriod(null, "Live");
  }

  // Give the time in seconds by the samples' own times, which for a replay are not those of the clock.
  now() {
    const last = this.latest.get(this.point?.name);
    return last ? last.time + (performance.now() - last.receivedAt) / 1000 : this.clock();
  }

  isStale(name) {
    return !this.latest.has(name) || performance.now() - this.latest.get(name).receivedAt > 1000 * STALE;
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
    const first = !this.latest.size;
    this.latest.set(block.point, { ...rows.at(-1), receivedAt: performance.now(), node: block.node });
    if (block.point === this.point?.name) {
      const step = rows[0].time - (this.live.at(-1)?.time ?? rows[0].time);
      if (step < 0) this.live = [];
      if (step > GAP / block.rate) this.live.push({ time: rows[0].time - step / 2, low: null, quality: "missing" });
      this.live.push(...rows);
      this.live.splice(0, this.live.findIndex(row => row.time > rows[0].time - WINDOW));
    }
    if (first) this.refresh();
  }

  choose(point) {
    this.point = point;
    this.live = [];
    this.stored = [];
    this.fetch();
  }

  // Show [start, end] in seconds, or the live chart for null, and mark the button `name` as pressed.
  showPeriod(period, name) {
    this.period = period;
    this.stored = [];
    for (const button of this.ranges) button.setAttribute("aria-pressed", button.textContent === name);
    this.fetch();
  }

  // The live chart is the store's last minute, and the stream beyond that. So backfill shows in it too.
  refresh() {
    if (!this.period) this.fetch();
  }

  async fetch() {
    if (!this.point || !this.site.has_results) return;
    const [start, end] = this.period ?? [this.now() - WINDOW, this.now()];
    const query = { site: this.site.site, point: this.point.name, start: start.toFixed(3), end: end.toFixed(3) };
    this.lastRequest += 1;
    const request = this.lastRequest;
    byId("csv").href = address("displacement.csv", query);
    const answer = await get("displacement", { ...query, bins: this.period ? HISTORY_BINS : LIVE_BINS }).catch(() => null);
    if (!answer || request !== this.lastRequest) return;
    this.stored = rowsOf(answer);
    byId("resolution").textContent = this.period ? `bins of ${durationText(answer.step / SECOND)}; drag to zoom` : "drag to zoom";
    this.draw(true);
  }

  draw(changed) {
    this.site.points.forEach((point, i) => this.drawTile(this.tiles[i], point));
    const limit = this.point?.limits.displacement;
    const warning = this.point?.warnings?.displacement;
    if (this.period) {
      if (changed) this.chart.show(this.stored, this.period, "m", limit, warning);
      return;
    }
    const now = this.now();
    // A neighbour's batch may be stored a moment before the point's own node's, so the newest rows are the stream's.
    const lastStored = this.stored.findLast(row => row.low !== null)?.time ?? 0;
    const firstLive = this.live[0]?.time ?? Infinity;
    const seam = Math.max(lastStored - UNSETTLED, firstLive) - TOLERANCE;
    const rows = [...this.stored.filter(row => row.time < seam), ...this.live.filter(row => row.time >= seam)];
    if (this.isStale(this.point?.name) && rows.length) {
      rows.push({ time: Math.max(now, rows.at(-1).time + 1), low: null, quality: "missing" });
    }
    this.chart.show(rows.filter(row => row.time >= now - WINDOW), [now - WINDOW, now], "m", limit, warning);
  }

  drawTile(tile, point) {
    const last = this.latest.get(point.name);
    const kind = this.isStale(point.name) ? "stale" : styleOf(last.quality);
    const [value, detail, limit, warning, unjudged, share] = tile.children;
    tile.className = kind;
    tile.setAttribute("aria-pressed", point === this.point);
    limit.textContent = point.limits.displacement ? `limit ${sizeText(point.limits.displacement)}` : "no limit set";
    if (point.warnings) warning.textContent = `warning ${sizeText(point.warnings.displacement)}`;
    const reason = this.limits.reasonAt(point);
    unjudged.className = "unjudged";
    unjudged.textContent = reason ? `not judged: ${reason}` : "";
    share.textContent = this.limits.shareText(point);
    if (kind === "stale" && last) {
      value.textContent = "–";
      detail.textContent = `stale for ${durationText((performance.now() - last.receivedAt) / 1000)}`;
    } else if (kind === "stale" || kind === "missing") {
      value.textContent = "–";
      detail.textContent = "no data";
    } else {
      const { name, factor } = inUnit("m");
      const sigma = last.sigma * factor;
      const decimals = Math.min(Math.max(Math.ceil(-Math.log10(sigma)), 1), 5); // down to sigma's first digit
      value.textContent = `${(last.low * factor).toFixed(decimals)} ${name}`;
      detail.textContent = `± ${sigma.toFixed(decimals)}, ${last.quality}`;
    }
  }
}
