// Finds the trucks that belong to the events on the page.
import { SECOND, get } from "./parts.js";

const REACH = 120 * SECOND; // by which a truck's own time may lie outside its event

const keyOf = event => `${event.id} ${event.start} ${event.end}`;
const isNear = (event, truck) => event.start - REACH < truck.time && truck.time < event.end + REACH;

// A movement has the trucks whose peaks it holds. A limit is passed by all that were on the spans meanwhile.
function belongsTo(event, truck) {
  if (event.kind === "movement") return truck.event === event.id;
  return truck.enters < event.end && event.start < truck.leaves;
}

const canHaveTrucks = event => event.end && event.quantity !== "weight";

// Fetch the trucks of one event.
export async function trucksOf(event) {
  if (!canHaveTrucks(event)) return [];
  const period = { start: Math.floor((event.start - REACH) / SECOND), end: Math.ceil((event.end + REACH) / SECOND) };
  const near = await get("vehicles", { site: event.site, point: event.point, ...period });
  const own = near.filter(truck => belongsTo(event, truck));
  // Two nodes that weigh at one point both have each truck.
  const node = own.some(truck => truck.node === event.node) ? event.node : own[0]?.node;
  return own.filter(truck => truck.node === node);
}

// This keeps the trucks of a list's events. `onChange` is called when some have become known.
export class EventTrucks {
  constructor(onChange) {
    this.onChange = onChange;
    this.isWeighing = false; // nothing is asked for until the site is known to have trucks
    this.known = new Map(); // { event, trucks, isStale }, by the event's key
  }

  // Give the trucks of an event as far as they are known, and fetch them if need be.
  of(event) {
    if (!this.isWeighing || !canHaveTrucks(event)) return [];
    const old = this.known.get(keyOf(event));
    if (old && !old.isStale) return old.trucks;
    const entry = { event, trucks: old?.trucks ?? [], isStale: false };
    this.known.set(keyOf(event), entry);
    this.fetch(entry);
    return entry.trucks;
  }

  async fetch(entry) {
    const trucks = await trucksOf(entry.event).catch(() => null);
    if (!trucks) {
      entry.isStale = true;
      return;
    }
    entry.trucks = trucks;
    this.onChange();
  }

  // Take note of trucks that are new, changed or withdrawn.
  take(trucks) {
    const changed = [...this.known.values()].filter(({ event }) => trucks.some(truck => isNear(event, truck)));
    changed.forEach(entry => { entry.isStale = true; });
    const wasWeighing = this.isWeighing;
    this.isWeighing ||= trucks.length > 0;
    if (changed.length || wasWeighing !== this.isWeighing) this.onChange();
  }

  // Forget the trucks of all other events.
  keep(events) {
    const keys = new Set(events.map(keyOf));
    this.known = new Map([...this.known].filter(([key]) => keys.has(key)));
  }
}
