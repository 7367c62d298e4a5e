// Holds one point's rows for the chart: those from the store, and in the live chart those from the stream beyond them.
import { rowsOf } from "./chart.js";
import { SECOND, get } from "./parts.js";
import { periodQuery } from "./period.js";

export const WINDOW = 60; // s of the live chart
const GAP = 1.5; // sample intervals between two blocks, beyond which samples are missing
const UNSETTLED = 3; // s of the newest stored rows, for which the stream's are shown instead
const TOLERANCE = 1e-3; // s within which a stored row and a live one are the same sample

const gapAt = time => ({ time, low: null, quality: "missing" });

export class Trace {
  constructor(site, point) {
    this.site = site;
    this.point = point;
    this.live = [];
    this.stored = [];
    this.step = 0; // s between the stored rows
    this.problem = ""; // why they could not be fetched
    this.lastRequest = 0; // its number, by which an overtaken answer is dropped
  }

  // Take the rows of a live block, whose `rate` is in Hz.
  take(rows, rate) {
    const step = rows[0].time - (this.live.at(-1)?.time ?? rows[0].time);
    if (step < 0) this.live = [];
    if (step > GAP / rate) this.live.push(gapAt(rows[0].time - step / 2));
    this.live.push(...rows);
    this.live.splice(0, this.live.findIndex(row => row.time > rows[0].time - WINDOW));
  }

  async fetch(period, bins) {
    this.lastRequest += 1;
    const request = this.lastRequest;
    const query = { site: this.site.site, point: this.point.name, ...periodQuery(period), bins };
    const answer = await get("displacement", query).catch(error => ({ error }));
    if (request !== this.lastRequest) return;
    this.problem = answer.error?.message ?? "";
    if (answer.error) return;
    this.stored = rowsOf(answer);
    this.step = answer.step / SECOND;
  }

  // Give the rows of the live chart that ends `now`.
  liveRows(now, isStale) {
    // A neighbour's batch may be stored a moment before the point's own node's, so the newest rows are the stream's.
    const lastStored = this.stored.findLast(row => row.low !== null)?.time ?? 0;
    const firstLive = this.live[0]?.time ?? Infinity;
    const seam = Math.max(lastStored - UNSETTLED, firstLive) - TOLERANCE;
    const rows = [...this.stored.filter(row => row.time < seam), ...this.live.filter(row => row.time >= seam)];
    if (isStale && rows.length) rows.push(gapAt(Math.max(now, rows.at(-1).time + 1)));
    return rows.filter(row => row.time >= now - WINDOW);
  }
}
