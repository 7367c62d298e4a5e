// Shows the event that the address names, over the page: its facts, its waveform, its trucks, its alarm and its channels.
import { acknowledgementLines } from "./alarms.js";
import { DeflectionChart, rowsOf } from "./chart.js";
import { isOverweight, ratioText, titleOf } from "./event_texts.js";
import { trucksOf } from "./event_trucks.js";
import { Evidence } from "./evidence.js";
import { follow, go, linkTo, linked } from "./link.js";
import { NoteForm } from "./note_form.js";
import { SECOND, address, byId, durationText, element, get, momentText, post, redraw, sizeText } from "./parts.js";
import { periodQuery } from "./period.js";
import { truckText } from "./truck_texts.js";
import { chosenUnits } from "./units.js";

const MARGIN = 3; // s of waveform to each side
const CONTEXT = 60; // s to each side, on the site's chart
const OPEN_LENGTH = 30 * SECOND; // of waveform for an event that goes on, at least
const BINS = 4000; // of a waveform
const STILL_OPEN = "It has grown worse since you began, so its alarm stays open. Look at it, and acknowledge it again.";

function periodOf(event, margin) {
  const end = event.end ?? Math.max(event.start + OPEN_LENGTH, event.known_until ?? 0);
  return [event.start / SECOND - margin, end / SECOND + margin];
}

function factsOf(event, trucks) {
  const size = value => sizeText(value, event.unit);
  const peak = `${size(event.peak)}${event.sigma ? ` ± ${size(event.sigma)}` : ""}${event.end ? "" : " so far"}`;
  const facts = [
    [isOverweight(event) ? "Gross weight" : "Peak", peak],
    ["Limit", event.limit ? `${ratioText(event.ratio)} of ${size(event.limit)}` : "none set"],
    ["Lasted", event.end ? durationText((event.end - event.start) / SECOND) : "no end reported yet"],
    ["RMS", "rms" in event && size(event.rms)],
    ["Quality", event.quality],
    ["Node", event.node],
    ...trucks.map(truck => ["Truck", truckText(truck)]),
  ];
  return facts.filter(([, value]) => value).map(([name, value]) => (
    element("div", {}, element("dt", {}, name), " ", element("dd", {}, value), " ")
  ));
}

// `sites` are the rows of /api/sites. `onAcknowledged` is called when the event's alarm has been.
export class EventView {
  constructor(sites, mayWrite, onAcknowledged) {
    this.sites = sites;
    this.event = null; // that is shown
    this.seen = 0; // the number that its alarm had when the note was begun
    this.isComplete = false; // its waveform reaches its end
    this.chart = null; // made when the first event is opened
    this.evidence = new Evidence(byId("event-evidence"), mayWrite);
    this.form = new NoteForm(byId("event-alarm-form"), {
      mayWrite,
      prompt: "What was found or done",
      action: "Acknowledge",
      send: async (note, by) => {
        const { unseen } = await post("acknowledge", { ids: [this.event.alarm.id], through: this.seen, note, by });
        onAcknowledged();
        await this.refresh();
        this.seen = this.event?.alarm?.number ?? 0;
        return unseen ? STILL_OPEN : "";
      },
    });
    byId("event").addEventListener("close", () => !byId("event").open && linked("event") && go({ event: "" }));
    follow(["event"], () => this.open());
  }

  open() {
    this.event = null;
    this.seen = 0;
    this.form.clear();
    this.evidence.clear();
    if (!linked("event")) {
      byId("event").close();
      return;
    }
    byId("event-title").textContent = "Event";
    byId("event-problem").textContent = "";
    byId("event-body").hidden = true;
    if (!byId("event").open) byId("event").showModal();
    this.refresh();
  }

  // An event may grow, end, be withdrawn or be acknowledged by someone else while it is shown.
  async refresh() {
    const id = linked("event");
    if (!id) return;
    let event;
    try {
      event = await get("event", { id });
    } catch (error) {
      if (id === linked("event")) byId("event-problem").textContent = `This event cannot be read: ${error.message}`;
      return;
    }
    const trucks = await trucksOf(event).catch(() => []);
    if (id !== linked("event")) return;
    const isNew = event.cursor !== this.event?.cursor;
    this.event = event;
    byId("event-body").hidden = false;
    byId("event-title").textContent = `${titleOf(event)} at ${event.point}, ${event.site}, ${momentText(event.start)}`;
    byId("event-problem").textContent = event.change === "withdrawn" ? "Its node has withdrawn this event, so it no longer counts." : "";
    redraw(byId("event-facts"), factsOf(event, trucks));
    this.showAlarm(event.alarm);
    this.evidence.show(event);
    if (isNew || !this.isComplete) await this.showWaveform(event, isNew);
  }

  showAlarm(alarm) {
    byId("event-alarm").hidden = !alarm;
    if (!alarm) return;
    if (!this.seen || !this.form.isInUse) this.seen = alarm.number;
    byId("event-alarm").dataset.level = alarm.acknowledged ? "ok" : alarm.level;
    redraw(byId("event-alarm-state"), [alarm.acknowledged ? "" : "Its alarm is open.", ...acknowledgementLines(alarm)]);
    byId("event-alarm-form").hidden = Boolean(alarm.acknowledged);
  }

  async showWaveform(event, isNew) {
    // A weight has no waveform, so the deflection under that truck is shown.
    const { quantity, unit } = isOverweight(event) ? { quantity: "displacement", unit: "m" } : event;
    const period = periodOf(event, MARGIN);
    const place = { site: event.site, point: event.point };
    const query = { ...place, quantity, ...periodQuery(period) };
    byId("event-csv").href = address("displacement.csv", { ...query, units: chosenUnits });
    byId("event-context").href = linkTo({ ...place, ...periodQuery(periodOf(event, CONTEXT)) });
    byId("event-link").href = linkTo({ site: event.site, event: event.id });
    this.chart ??= new DeflectionChart(byId("waveform"), 260);
    if (isNew) this.chart.show([], period, unit, null);
    const rows = await get("displacement", { ...query, bins: BINS }).then(rowsOf, () => null);
    if (event !== this.event) return;
    this.isComplete = Boolean(event.end) && (!rows || rows.at(-1).low !== null);
    const point = this.sites.find(site => site.site === event.site)?.points.find(each => each.name === event.point);
    this.chart.show(rows ?? [], period, unit, point?.limits[quantity], point?.warnings?.[quantity]);
  }
}
