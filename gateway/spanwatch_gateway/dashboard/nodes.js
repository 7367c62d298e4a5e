// Shows each node's state and backlog, and a timeline of its outages.
import { SECOND, byId, durationText, element, get, momentText } from "./parts.js";

const DAY = 86400; // s
const HISTORY = 7 * DAY; // of outages that are fetched
const MOST_OUTAGES = 5000; // which is all that one request may ask for
const OUTAGES_LISTED = 5;
const USUAL_BACKLOG = 3; // batches that are on their way even when all is well
const CLASS_BY_CAUSE = { "lost link": "recovered", "gateway down": "recovered", "planned stop": "planned" };

function backlogText(batches) {
  if (batches === null) return "–";
  return batches > USUAL_BACKLOG ? `${batches} batches` : "none";
}

// `clock` gives the gateway's time in seconds.
export class Nodes {
  constructor(site, clock) {
    this.site = site;
    this.clock = clock;
    this.nodes = []; // the newest status of each
    this.outages = [];
  }

  take(nodes) {
    const states = each => each.map(node => node.state + node.problems).join();
    const changed = states(nodes) !== states(this.nodes);
    this.nodes = nodes;
    if (changed) this.refresh();
    this.draw();
  }

  async refresh() {
    const query = { site: this.site.site, start: Math.round(this.clock() - HISTORY), limit: MOST_OUTAGES };
    this.outages = await get("outages", query).catch(() => this.outages);
    this.draw();
  }

  draw() {
    const now = this.clock();
    const oldest = Math.min(now, ...this.outages.map(outage => outage.start / SECOND));
    const length = [600, 3600, DAY].find(each => now - oldest < each) ?? HISTORY;
    const describe = outage => {
      const cause = outage.cause === "unknown" ? "away" : outage.cause;
      const lasted = (outage.end ?? now * SECOND) / SECOND - outage.start / SECOND;
      return `${outage.node || "gateway"}: ${cause}, ${durationText(lasted)} from ${momentText(outage.start)}`;
    };
    const percentAlong = time => 100 * (1 - (now - time) / length);
    const mark = outage => {
      const start = percentAlong(outage.start / SECOND);
      const end = percentAlong(outage.end ? outage.end / SECOND : now);
      const bar = element("i", { class: CLASS_BY_CAUSE[outage.cause] ?? "", title: describe(outage) });
      bar.style.right = `${100 - end}%`;
      bar.style.width = `${end - start}%`;
      return bar;
    };
    byId("timeline").textContent = `Outages, last ${durationText(length)}`;
    const row = node => {
      const stateClass = node.problems.length && node.state === "live" ? "late" : node.state;
      const outages = this.outages.filter(outage => [node.node, ""].includes(outage.node)); // "" is the gateway
      return element("tr", {},
        element("td", {}, node.node),
        element("td", { class: stateClass }, [node.state, ...node.problems].join(", ")),
        element("td", { class: "number" }, backlogText(node.backlog)),
        element("td", {}, element("div", { class: "timeline" }, ...outages.map(mark))),
      );
    };
    byId("nodes").replaceChildren(...this.nodes.map(row));
    byId("outages").replaceChildren(...this.outages.slice(-OUTAGES_LISTED).reverse().map(outage => element("li", {}, describe(outage))));
  }
}
