// Lists the trucks as they cross, and sums up those of a period. Every node weighs each truck, so one node is shown.
import { follow, go, linked } from "./link.js";
import { SECOND, byId, element, get, momentText, sizeText, timeText } from "./parts.js";
import { Histogram, Trends } from "./truck_charts.js";
import { isWellWeighed, speedText, weightText } from "./truck_texts.js";
import { inUnit, unitOf } from "./units.js";

const SHOWN = 10; // rows
const KEPT = 2 * SHOWN; // trucks, so that the list stays full when some are withdrawn
const DAY = 86400; // s
// These periods, in s, end with the site's newest truck, as a replay's times are not those of the clock.
const PERIODS = new Map([["Hour", 3600], ["Day", DAY], ["Month", 30 * DAY], ["Year", 365 * DAY], ["All", null]]);

const countText = count => count.toLocaleString("en");

function factsOf(summary) {
  const { trucks, flagged, heaviest, uncalibrated, limit, relative } = summary;
  const facts = [
    `${countText(trucks)} ${trucks === 1 ? "truck" : "trucks"} since ${momentText(summary.first)}`,
    `${Number((100 * flagged / trucks).toPrecision(2))} % flagged`,
  ];
  if (heaviest.length) facts.push(`heaviest ${weightText(heaviest[0])}`);
  if (limit) facts.push(`limit ${sizeText(limit, "N")}${relative ? ", not judged on relative weights" : ""}`);
  if (uncalibrated) facts.push(`only counted, as not calibrated: ${countText(uncalibrated)}`);
  if (summary.histogram.beyond) facts.push(`flagged, and beyond the histogram: ${countText(summary.histogram.beyond)}`);
  return facts.join(" · ");
}

function row(truck) {
  const deflection = truck.deflection === null ? "–" : (truck.deflection * inUnit("m").factor).toPrecision(3);
  const isOk = isWellWeighed(truck);
  return element("tr", { class: isOk ? "" : "weak", title: `${momentText(truck.time)}, at ${truck.point}` },
    element("td", { class: "time" }, timeText(truck.time).slice(11)),
    element("td", { class: "number" }, truck.lane || "–"),
    element("td", { class: "number" }, speedText(truck)),
    element("td", { class: "number" }, weightText(truck)),
    element("td", { class: "number" }, deflection),
    element("td", {}, truck.quality),
  );
}

// `onTrucks` is given the trucks that are fetched or come from the stream.
export class Trucks {
  constructor(site, onTrucks) {
    this.site = site;
    this.onTrucks = onTrucks;
    this.node = null; // whose trucks are shown; it stays once it is known, so that the list does not jump
    this.period = "Day";
    this.summary = null;
    this.latest = []; // of that node, the newest first
    this.hasNews = false; // trucks have come since the summary was asked for
    this.lastRequest = 0; // its number, by which an overtaken answer is dropped
    this.meanwhile = []; // messages that have come since then, which the answer may lack
    this.isFetching = false;
    this.histogram = new Histogram(byId("truck-weights"));
    this.trends = new Trends();
    byId("truck-speed").textContent = unitOf("speed").name;
    byId("truck-deflection").textContent = `Peak, ${inUnit("m").name}`;
    byId("truck-node").addEventListener("change", ({ target }) => go({ "truck-node": target.value }));
    follow(["lane"], () => this.summary && this.trends.show(this.summary));
    follow(["truck-node", "truck-period"], () => {
      this.node = linked("truck-node") || this.node;
      this.period = PERIODS.has(linked("truck-period")) ? linked("truck-period") : "Day";
      this.refresh();
    });
  }

  // Take a message of the stream.
  take(message) {
    this.onTrucks(message.vehicles);
    this.hasNews = true;
    if (this.isFetching) this.meanwhile.push(message);
    else if (!this.node) this.refresh();
    this.merge(message);
    this.drawLatest();
  }

  merge({ node, vehicles }) {
    if (node !== this.node) return;
    for (const truck of vehicles) {
      this.latest = this.latest.filter(other => other.time !== truck.time);
      if (!truck.withdrawn) this.latest.push(truck);
    }
    this.latest = this.latest.sort((a, b) => b.time - a.time).slice(0, KEPT);
  }

  // Bring the summary up to date, if any truck has come.
  poll() {
    if (this.hasNews && !this.isFetching) this.refresh();
  }

  // Fetch everything anew, as the stream does not repeat what a page has missed.
  async refresh() {
    this.lastRequest += 1;
    const request = this.lastRequest;
    this.hasNews = false;
    this.isFetching = true;
    this.meanwhile = [];
    const answer = await this.fetch().catch(() => null);
    if (request !== this.lastRequest) return;
    this.isFetching = false;
    if (!answer) {
      this.hasNews = true; // so that the next poll tries again
      return;
    }
    const { summary, latest } = answer;
    byId("trucks").hidden = !summary;
    this.node = summary?.node ?? null;
    if (!summary) return;
    this.latest = latest;
    this.meanwhile.forEach(message => this.merge(message));
    this.onTrucks(latest);
    this.drawLatest();
    this.drawSummary(summary);
  }

  async fetch() {
    const site = this.site.site;
    const [newest] = await get("vehicles", { site, newest: 1, limit: 1 });
    if (!newest) return {};
    const length = PERIODS.get(this.period);
    const query = { site, start: length ? Math.floor(newest.time / SECOND - length) : "" };
    const chosen = this.node && await get("trucks", { ...query, node: this.node }).catch(() => null);
    const summary = chosen || await get("trucks", query);
    if (!summary) return {};
    return { summary, latest: await get("vehicles", { site, node: summary.node, newest: 1, limit: KEPT }) };
  }

  drawLatest() {
    byId("truck-rows").replaceChildren(...this.latest.slice(0, SHOWN).map(row));
  }

  drawSummary(summary) {
    this.summary = summary;
    const nodes = Object.keys(summary.nodes);
    const select = byId("truck-node");
    if (nodes.join("/") !== [...select.options].map(option => option.value).join("/")) {
      select.replaceChildren(...nodes.map(node => element("option", { value: node }, node)));
    }
    select.value = summary.node;
    byId("truck-periods").replaceChildren(...[...PERIODS.keys()].map(period => (
      element("button", { "aria-pressed": period === this.period, click: () => go({ "truck-period": period }) }, period)
    )));
    byId("truck-facts").textContent = factsOf(summary);
    byId("truck-relative").hidden = !summary.relative && this.latest.every(truck => truck.gross !== null);
    this.histogram.show(summary);
    this.trends.show(summary);
  }
}
