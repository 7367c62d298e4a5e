// Lists the newest events of every kind. Each opens its waveform.
import { DeflectionChart, rowsOf } from "./chart.js";
import { EventTrucks } from "./event_trucks.js";
import { SECOND, address, byId, durationText, element, get, sizeText, styleOf, timeText } from "./parts.js";
import { truckText } from "./truck_texts.js";

const SHOWN = 8; // rows
const KEPT = 4 * SHOWN; // events of each sort, so that the list stays full when some are withdrawn
const PINNED = 3; // recent exceedances and warnings that stay at the top
const RECENT = 3600; // s after its end for which either counts as recent
const MOST_RECENT = 1000; // that are fetched when the page opens
const MARGIN = 3; // s of waveform to each side
const OPEN_LENGTH = 30 * SECOND; // of waveform for an event that goes on
const BINS = 4000; // of a waveform
const TRUCKS_SHOWN = 2; // of one event in the list; its dialog has all
const WARNING = "displacement-warning";
const OVERWEIGHT = "weight-limit";
// These name the kinds of event. One that only a later node knows goes by its own name.
const KIND_NAMES = new Map([
  ["movement", "movement"],
  [WARNING, "over the warning level"],
  ["displacement-limit", "over the limit"],
  ["moment-limit", "over the moment limit"],
  [OVERWEIGHT, "over the weight limit"],
]);

const ALARMS = [{ exceedance: 1 }, { kind: WARNING }, { kind: OVERWEIGHT }]; // the filters that find them

const isWarning = event => event.kind === WARNING;
const isOverweight = event => event.kind === OVERWEIGHT;

function titleOf(event) {
  if (event.exceedance) return "Exceedance";
  if (isOverweight(event)) return "Truck over the weight limit";
  return isWarning(event) ? "Warning" : "Event";
}

// Name the style of an event's kind and peak.
function severityOf(event) {
  if (event.exceedance) return "bad";
  return isWarning(event) || isOverweight(event) ? "warning" : "";
}

// `clock` gives the gateway's time in seconds.
export class Events {
  constructor(site, clock) {
    this.site = site;
    this.clock = clock;
    this.known = new Map(); // each event's last revision, by id
    this.chart = null; // made when the first event is opened
    this.trucks = new EventTrucks(site, () => this.draw());
    this.draw();
    this.fetch([{}, ...ALARMS, ...this.recentAlarms()]);
  }

  // An exceedance that goes on may have begun long before the newest ones, so these filters ask by overlap.
  recentAlarms() {
    const recent = { overlap: 1, start: Math.round(this.clock() - RECENT), limit: MOST_RECENT };
    return ALARMS.map(alarm => ({ ...alarm, ...recent }));
  }

  fetch(filters) {
    for (const only of filters) {
      get("events", { site: this.site.site, standing: 1, limit: SHOWN, ...only })
        .then(events => events.forEach(event => this.take(event)), () => {});
    }
  }

  // Ask whether the open exceedances and warnings still go on, as no revision says that their node has gone.
  refresh() {
    const isOpenAlarm = event => !event.end && severityOf(event);
    if (this.current().some(isOpenAlarm)) this.fetch([...ALARMS, ...this.recentAlarms()]);
  }

  // An open event gains `seen`, the time in seconds until which it is known to have gone on. That is the present if it
  // comes from the stream or its node has delivered more, as a replay's times are not those of the clock.
  take(event) {
    const old = this.known.get(event.id);
    if (event.cursor < old?.cursor) return;
    const goesOn = !("known_until" in event) || event.known_until > old?.known_until;
    const seen = goesOn ? this.clock() : Math.max(event.known_until / SECOND, old?.seen ?? 0);
    this.known.set(event.id, { ...event, seen });
    this.forgetOld();
    if (event.cursor !== old?.cursor) this.draw();
  }

  // Keep only what can still be shown, and the last withdrawals, lest a late answer bring those events back.
  forgetOld() {
    const current = this.current();
    const withdrawn = [...this.known.values()].filter(event => event.change === "withdrawn");
    const kept = [
      ...this.recentExceedances(),
      ...this.recentWarnings(),
      ...this.recentOverweight(),
      ...current.filter(event => event.exceedance).slice(0, KEPT),
      ...current.filter(event => !event.exceedance).slice(0, KEPT),
      ...withdrawn.sort((a, b) => b.cursor - a.cursor).slice(0, KEPT),
    ];
    this.known = new Map(kept.map(event => [event.id, event]));
  }

  // Give the events that have not been withdrawn, the newest first.
  current() {
    return [...this.known.values()].filter(event => event.change !== "withdrawn").sort((a, b) => b.start - a.start);
  }

  recentExceedances() {
    return this.recent().filter(event => event.exceedance);
  }

  recentWarnings() {
    return this.recent().filter(isWarning);
  }

  recentOverweight() {
    return this.recent().filter(isOverweight);
  }

  recent() {
    return this.current().filter(event => (event.end ? event.end / SECOND : event.seen) > this.clock() - RECENT);
  }

  draw() {
    const pinned = [...this.recentExceedances(), ...this.recentWarnings(), ...this.recentOverweight()].slice(0, PINNED);
    const shown = [...new Set([...pinned, ...this.current()])].slice(0, SHOWN);
    this.trucks.keep(shown);
    const rows = shown.map(event => this.row(event));
    if (!rows.length) rows.push(element("tr", {}, element("td", { colspan: 5, class: "unknown" }, "None yet.")));
    byId("events").replaceChildren(...rows);
  }

  row(event) {
    const severity = severityOf(event);
    const peak = `${sizeText(event.peak, event.unit)}${event.end ? "" : " so far"}`;
    const trucks = this.trucks.of(event);
    const lines = trucks.slice(0, TRUCKS_SHOWN).map(truckText);
    if (trucks.length > TRUCKS_SHOWN) lines.push(`and ${trucks.length - TRUCKS_SHOWN} more`);
    const truckLines = lines.map(line => element("small", { class: "truck" }, line));
    return element("tr", { click: () => this.open(event) },
      element("td", {}, element("button", {}, timeText(event.start).slice(5))),
      element("td", {}, event.point),
      element("td", { class: severity }, KIND_NAMES.get(event.kind) ?? event.kind, ...truckLines),
      element("td", { class: `number ${severity}` }, peak),
      element("td", { class: styleOf(event.quality) }, event.quality),
    );
  }

  // Show an event's facts and its waveform in a dialog.
  async open(event) {
    // A weight has no waveform, so the deflection under that truck is shown.
    const { quantity, unit } = isOverweight(event) ? { quantity: "displacement", unit: "m" } : event;
    const start = event.start / SECOND - MARGIN;
    const end = (event.end ?? event.start + OPEN_LENGTH) / SECOND + MARGIN;
    const period = [start, end];
    const query = { site: event.site, point: event.point, quantity, start: start.toFixed(2), end: end.toFixed(2) };
    const sigma = event.sigma ? ` ± ${sizeText(event.sigma, event.unit)}` : "";
    const facts = [
      event.end ? `lasted ${durationText((event.end - event.start) / SECOND)}` : "no end reported yet",
      `${isOverweight(event) ? "gross weight" : "peak"} ${sizeText(event.peak, event.unit)}${sigma}${event.end ? "" : " so far"}`,
    ];
    if ("rms" in event) facts.push(`RMS ${sizeText(event.rms, event.unit)}`);
    facts.push(`quality ${event.quality}`, `by node ${event.node}`);
    facts.push(...this.trucks.of(event).map(truck => `truck of ${truckText(truck)}`));
    byId("event-title").textContent = `${titleOf(event)} at ${event.point}, ${timeText(event.start)} UTC`;
    byId("event-facts").textContent = facts.join(" · ");
    byId("event-csv").href = address("displacement.csv", query);
    byId("event").showModal();
    this.chart ??= new DeflectionChart(byId("waveform"), 300);
    this.chart.show([], period, unit, null);
    const rows = await get("displacement", { ...query, bins: BINS }).then(rowsOf, () => []);
    const point = this.site.points.find(each => each.name === event.point);
    this.chart.show(rows, period, unit, point?.limits[quantity], point?.warnings?.[quantity]);
  }
}
