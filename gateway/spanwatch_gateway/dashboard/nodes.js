// Each node's state and backlog, and a timeline of its outages.
import { SECOND, byId, durationText, element, get, timeText } from "./parts.js";

const DAY = 86400;
const LOOKS = { "lost link": "recovered", "gateway down": "recovered", "planned stop": "planned" };

export class Nodes {
  constructor(site, clock) {
    Object.assign(this, { site, clock, nodes: [], outages: [] });
  }

  take(nodes) {
    const states = each => each.map(node => node.state + node.problems).join();
    const changed = states(nodes) !== states(this.nodes);
    this.nodes = nodes;
    if (changed) this.refresh();
    this.draw();
  }

  async refresh() {
    const query = { site: this.site.site, start: Math.round(this.clock() - 7 * DAY), limit: 5000 };
    this.outages = await get("outages", query).catch(() => this.outages);
    this.draw();
  }

  draw() {
    const now = this.clock();
    const oldest = Math.min(now, ...this.outages.map(outage => outage.start / SECOND));
    const length = [600, 3600, DAY].find(each => now - oldest < each) ?? 7 * DAY;
    const describe = outage => `${outage.node || "gateway"}: ${outage.cause === "unknown" ? "away" : outage.cause}, `
      + `${durationText((outage.end ?? now * SECOND) / SECOND - outage.start / SECOND)} from ${timeText(outage.start)}`;
    const mark = outage => {
      const [start, end] = [outage.start / SECOND, outage.end ? outage.end / SECOND : now].map(time => 100 * (1 - (now - time) / length));
      const bar = element("i", { class: LOOKS[outage.cause] ?? "", title: describe(outage) });
      Object.assign(bar.style, { right: `${100 - end}%`, width: `${end - start}%` });
      return bar;
    };
    byId("timeline").textContent = `Outages, last ${durationText(length)}`;
    byId("nodes").replaceChildren(...this.nodes.map(node => element("tr", {},
      element("td", {}, node.node),
      element("td", { class: node.problems.length && node.state === "live" ? "late" : node.state }, [node.state, ...node.problems].join(", ")),
      element("td", { class: "number" }, node.backlog === null ? "–" : node.backlog > 3 ? `${node.backlog} batches` : "none"),
      element("td", {}, element("div", { class: "timeline" }, ...this.outages.filter(outage => [node.node, ""].includes(outage.node)).map(mark))),
    )));
    byId("outages").replaceChildren(...this.outages.slice(-5).reverse().map(outage => element("li", {}, describe(outage))));
  }
}
