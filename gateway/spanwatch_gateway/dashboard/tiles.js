// Shows each point's live value on a tile. A click on one puts that point on the chart.
import { go } from "./link.js";
import { byId, durationText, element, sizeText, styleOf } from "./parts.js";
import { inUnit } from "./units.js";

const STALE = 4; // s without samples, after which a point shows no value

export class Tiles {
  constructor(site, limits) {
    this.site = site;
    this.limits = limits;
    this.latest = new Map(); // by point: its newest row, with `receivedAt` in ms
    this.tiles = site.points.map(point => element("button", { click: () => go({ point: point.name }) },
      point.name, element("b"), ...Array.from({ length: 5 }, () => element("small"))));
    byId("points").replaceChildren(...this.tiles);
  }

  take(name, row) {
    this.latest.set(name, { ...row, receivedAt: performance.now() });
  }

  isStale(name) {
    return !this.latest.has(name) || performance.now() - this.latest.get(name).receivedAt > 1000 * STALE;
  }

  draw(chosen) {
    this.site.points.forEach((point, i) => {
      this.tiles[i].setAttribute("aria-pressed", point === chosen);
      this.drawTile(this.tiles[i], point);
    });
  }

  drawTile(tile, point) {
    const last = this.latest.get(point.name);
    const kind = this.isStale(point.name) ? "stale" : styleOf(last.quality);
    const [value, detail, limit, warning, unjudged, share] = tile.children;
    tile.className = kind;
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
      value.textContent = `${Number((last.low * factor).toFixed(decimals)).toFixed(decimals)} ${name}`; // never "-0.0"
      detail.textContent = `± ${sigma.toFixed(decimals)}, ${last.quality}`;
    }
  }
}
