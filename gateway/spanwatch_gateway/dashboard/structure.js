// Runs the panel of the deflected shape: the elevation, a deck's cross-section, and the list of faulty channels.
import { Deck } from "./deck.js";
import { Elevation } from "./elevation.js";
import { byId, element, sizeText } from "./parts.js";
import { Section } from "./section.js";
import { Shape } from "./shape.js";

const SHARED_FLAGS = ["inconsistent", "unverified"];

export class Structure {
  constructor(site) {
    const deck = site.girders.length > 1 ? new Deck(site) : null;
    this.points = site.points.filter(point => point.x !== null);
    this.flags = []; // of the results, which the newest shape shares
    this.shape = new Shape();
    this.health = {}; // each channel's state
    this.elevation = new Elevation(site, this.shape, deck);
    this.section = deck ? new Section(this.shape, deck) : null;
  }

  // Take the stream's stations. They say only whether they are inferred, so each also gets the doubts of the nearest point,
  // which comes from the same estimate. `latest` has each point's newest row, by name.
  takeShape(stations, latest) {
    const flagsAt = point => SHARED_FLAGS.filter(flag => latest.get(point?.name)?.quality.includes(flag));
    this.flags = [...new Set(this.points.flatMap(flagsAt))];
    this.shape.take(stations.map(station => {
      const distance = point => Math.hypot(point.x - station.x, (point.y ?? 0) - (station.y ?? 0));
      const nearest = this.points.reduce((best, point) => (distance(point) < distance(best) ? point : best), this.points[0]);
      return { ...station, quality: [station.quality, ...flagsAt(nearest)].join("+") };
    }));
  }

  // List the channels that are left out.
  showHealth(nodes) {
    this.health = Object.assign(Object.create(null), ...nodes.map(node => node.channels));
    const faults = Object.entries(this.health).filter(([, state]) => state !== "ok" && state !== "unknown");
    byId("faults").replaceChildren(...faults.map(([name, state]) => element("li", {}, `${name} is left out: ${state}`)));
  }

  draw() {
    this.elevation.draw(this.health);
    this.section?.draw();
    const notes = [`magnified; full height is ${sizeText(this.shape.scale)}`, ...this.flags];
    byId("scale").textContent = this.shape.lines.length ? notes.join("; ") : "no live shape";
  }
}
