// Lists the events of the chosen period, with filters, sorting and paging. The gateway does all three.
import { KIND_NAMES, eventLink, ratioText, severityOf } from "./event_texts.js";
import { EventTrucks } from "./event_trucks.js";
import { follow, go, linked } from "./link.js";
import { Pager } from "./pager.js";
import { SECOND, address, byId, durationText, element, get, redraw, sizeText, styleOf, timeText } from "./parts.js";
import { linkedPeriod, periodQuery, periodText } from "./period.js";
import { truckText } from "./truck_texts.js";
import { chosenUnits, inUnit } from "./units.js";

const SHOWN = 10; // rows on a page
const TRUCKS_SHOWN = 2; // of one event in the list; its own view has all
const BAD_REQUEST = 400; // the status after which asking again is no use
const ALARMING = [...KIND_NAMES.keys()].filter(kind => kind !== "movement").join();
const UNIT_BY_KIND = new Map([["moment-limit", "N m"], ["weight-limit", "N"]]); // all others are in m

const option = (value, text) => element("option", { value }, text);
const peakUnit = kind => inUnit(UNIT_BY_KIND.get(kind) ?? "m");
const sortedBy = () => linked("sort") || "start";
const isRising = () => linked("order") === "asc";

// `site` is a row of /api/sites, or null for the events of all `sites`.
export class Events {
  constructor(site, sites) {
    this.site = site;
    this.events = []; // those on the page
    this.hasNews = false; // the stream has told of an event since the last request, or that has failed
    this.lastRequest = 0; // its number, by which an overtaken answer is dropped
    this.trucks = new EventTrucks(() => this.draw());
    this.pager = new Pager(byId("event-pages"), "page", SHOWN);
    this.headers = [...document.querySelectorAll("th[data-sort]")];
    this.offerFilters(site ? site.points.map(point => point.name) : sites.map(each => each.site));
    follow(["start", "end", "kind", "at", "least", "sort", "order", "page"], () => {
      this.showFilters();
      this.refresh();
    });
  }

  // `places` are the points of one site, or the names of all sites.
  offerFilters(places) {
    const kinds = [...KIND_NAMES].map(([kind, name]) => option(kind, name));
    byId("event-kind").append(option("", "All kinds"), option(ALARMING, "over any limit or level"), ...kinds);
    byId("event-place").append(option("", this.site ? "All points" : "All bridges"), ...places.map(name => option(name, name)));
    byId("event-kind").addEventListener("change", ({ target }) => {
      const keepsUnit = peakUnit(target.value) === peakUnit(linked("kind"));
      go({ kind: target.value, least: keepsUnit ? linked("least") : "", page: "" });
    });
    byId("event-place").addEventListener("change", ({ target }) => go({ at: target.value, page: "" }));
    byId("event-least").addEventListener("change", ({ target }) => {
      const least = target.valueAsNumber / peakUnit(linked("kind")).factor;
      go({ least: least > 0 ? Number(least.toPrecision(9)) : "", page: "" });
    });
    for (const header of this.headers) {
      const { sort } = header.dataset;
      header.addEventListener("click", () => go({ sort, order: sort === sortedBy() && !isRising() ? "asc" : "", page: "" }));
    }
  }

  showFilters() {
    const { name, factor } = peakUnit(linked("kind"));
    const period = linkedPeriod();
    byId("event-kind").value = linked("kind");
    byId("event-place").value = linked("at");
    byId("event-least").value = Number((linked("least") * factor).toPrecision(6)) || "";
    byId("event-least-unit").textContent = name;
    byId("event-period").textContent = period ? periodText(period) : "at any time";
    byId("events-csv").href = address("event-list.csv", { ...this.query(), units: chosenUnits });
    for (const header of this.headers) {
      const order = isRising() ? "ascending" : "descending";
      header.setAttribute("aria-sort", header.dataset.sort === sortedBy() ? order : "none");
    }
  }

  query() {
    const place = this.site ? { site: this.site.site, point: linked("at") } : { site: linked("at") };
    const order = { sort: sortedBy(), order: isRising() ? "asc" : "desc" };
    return { ...place, ...periodQuery(linkedPeriod()), kind: linked("kind"), least: linked("least"), ...order };
  }

  // Take an event from the stream.
  take(event) {
    const [, end] = linkedPeriod() ?? [0, Infinity];
    this.hasNews ||= event.start / SECOND < end;
  }

  async poll() {
    if (this.hasNews) await this.refresh();
  }

  async refresh() {
    this.hasNews = false;
    this.lastRequest += 1;
    const request = this.lastRequest;
    const query = this.query();
    const answer = await this.pager.fetch(page => get("event-list", { ...query, ...page })).catch(error => ({ error }));
    if (request !== this.lastRequest) return;
    if (answer.error && answer.error.status !== BAD_REQUEST) this.hasNews = true;
    this.events = answer.events ?? [];
    this.emptyText = answer.error ? `The events cannot be read: ${answer.error.message}` : "None.";
    this.pager.show(answer.error ? { total: 0, page: 1 } : answer);
    this.draw();
  }

  draw() {
    this.trucks.keep(this.events);
    const rows = this.events.map(event => this.row(event));
    if (!rows.length) rows.push(element("tr", {}, element("td", { colspan: 7, class: "unknown" }, this.emptyText ?? "")));
    redraw(byId("events"), rows);
  }

  row(event) {
    const severity = severityOf(event);
    const trucks = this.trucks.of(event);
    const lines = trucks.slice(0, TRUCKS_SHOWN).map(truckText);
    if (trucks.length > TRUCKS_SHOWN) lines.push(`and ${trucks.length - TRUCKS_SHOWN} more`);
    const truckLines = lines.map(line => element("small", { class: "truck" }, line));
    const limit = event.limit ? `of ${sizeText(event.limit, event.unit)}` : "no limit set";
    return element("tr", { click: () => go({ event: event.id }) },
      element("td", {}, eventLink(event.site, event.id, timeText(event.start))),
      element("td", {}, this.site ? event.point : `${event.site}, ${event.point}`),
      element("td", { class: severity }, KIND_NAMES.get(event.kind) ?? event.kind, ...truckLines),
      element("td", { class: `number ${severity}` }, `${sizeText(event.peak, event.unit)}${event.end ? "" : " so far"}`),
      element("td", { class: `number ${severity}`, title: limit }, event.ratio === null ? "–" : ratioText(event.ratio)),
      element("td", { class: "number" }, event.end ? durationText((event.end - event.start) / SECOND) : "–"),
      element("td", { class: styleOf(event.quality) }, event.quality),
    );
  }
}
