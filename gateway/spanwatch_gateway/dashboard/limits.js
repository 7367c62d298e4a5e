// Knows whether each limit is being judged, and for how much of the last hour it was. The gateway decides both.
import { SECOND, durationText, get } from "./parts.js";

const HOLD = 2000; // ms for which a reason stays, so that a short one can be read
const STALE = 4000; // ms without samples, after which nothing is judged

const keyOf = (point, quantity) => `${quantity} ${point}`;

export class Limits {
  constructor(site) {
    this.site = site;
    this.live = new Map(); // by limit: when its samples last came, and its last reason with its time, in ms
    this.shares = []; // as /api/limits gives them
  }

  // Take a block of live samples from the stream.
  take(block) {
    if (!("unjudged" in block)) return;
    const key = keyOf(block.point, block.quantity);
    const now = performance.now();
    const flaw = block.unjudged ? { reason: block.unjudged, flawedAt: now } : {};
    this.live.set(key, { ...this.live.get(key), ...flaw, receivedAt: now });
  }

  // Say why one of a point's limits is not being judged, or give undefined if all are.
  reasonAt(point) {
    const now = performance.now();
    const reasons = Object.keys(point.limits).map(quantity => {
      const last = this.live.get(keyOf(point.name, quantity));
      if (!last || now - last.receivedAt > STALE) return "no-data";
      return now - last.flawedAt < HOLD ? last.reason : undefined;
    });
    return reasons.find(Boolean);
  }

  // Say for how much of the last hour a point's least judged limit was judged, rounded down.
  shareText(point) {
    const [least] = this.shares.filter(each => each.point === point.name).sort((a, b) => a.judged - b.judged);
    if (!least) return "";
    const subject = least.dynamic ? "vibration judged" : "judged";
    return `${subject} ${Math.floor(1000 * least.judged) / 10} % of ${durationText((least.end - least.start) / SECOND)}`;
  }

  // Fetch the shares of the hour before `end`, which is in seconds.
  async refresh(end) {
    if (!this.site.has_results) return;
    this.shares = await get("limits", { site: this.site.site, end: Math.floor(end) }).catch(() => []);
  }
}
