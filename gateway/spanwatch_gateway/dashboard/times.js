// Writes and reads times in the zone that the user has chosen: UTC, or the browser's own.
import { offerChoice, recall } from "./preferences.js";

const MINUTE = 60e3; // ms
const EARLIEST_FINE_COUNT = 1e8; // s since 1970, from which on a count may be of ms, µs or ns
const COUNT = /^-?\d+(\.\d+)?$/;
// A link turns the plus sign of a zone into a space.
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[-+ ]\d\d:?\d\d)?)?$/;
const LOCAL_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;
const isLocal = recall("zone") === "local";

// This names the zone over a column or an axis of times.
export const zoneName = isLocal ? LOCAL_ZONE : "UTC";

// Give the minutes by which the zone is ahead of UTC at a time in ms.
const minutesAhead = milliseconds => (isLocal ? -new Date(milliseconds).getTimezoneOffset() : 0);

// Give a time as "2030-01-31 12:00:00", with that many decimals. The caller names the zone.
export function timeText(nanoseconds, decimals = 0) {
  const milliseconds = Math.round(nanoseconds / 1e6);
  const text = new Date(milliseconds + MINUTE * minutesAhead(milliseconds)).toISOString();
  return text.slice(0, decimals ? 20 + decimals : 19).replace("T", " ");
}

// Give a time with its offset from UTC, which tells apart the two hours that look alike when summer time ends.
export function momentText(nanoseconds, decimals = 0) {
  const ahead = minutesAhead(nanoseconds / 1e6);
  const hours = Math.floor(Math.abs(ahead) / 60);
  const minutes = Math.abs(ahead) % 60;
  const size = minutes ? `${hours}:${String(minutes).padStart(2, "0")}` : hours;
  const sign = ahead < 0 ? "−" : "+";
  return `${timeText(nanoseconds, decimals)} UTC${ahead ? sign + size : ""}`;
}

// These two go between a time in seconds and the value of an input of the type "datetime-local".
export const inputText = seconds => timeText(seconds * 1e9).replace(" ", "T");
export const inputTime = text => Date.parse(isLocal ? text : `${text}Z`) / 1000;

// Give a time in seconds as the API takes it. A count of ns would not do, as one from before 1973 is taken for coarser units.
export const isoText = seconds => new Date(Math.round(seconds * 1000)).toISOString().replace(".000", "");

// Read a time as the API does, and give it in seconds, or NaN. It is ISO 8601, in UTC if it names no zone, or a count since 1970.
export function parseTime(text) {
  if (COUNT.test(text)) {
    const perSecond = [1e9, 1e6, 1e3].find(each => Math.abs(text) / each > EARLIEST_FINE_COUNT) ?? 1;
    return text / perSecond;
  }
  const [, date, clock = "00:00", zone = "Z"] = ISO_TIME.exec(text.toUpperCase()) ?? [];
  const isInCalendar = new Date(date).getUTCDate() === Number(date?.slice(8)); // a browser takes 30 February for a day in March
  return isInCalendar ? Date.parse(`${date}T${clock}${zone.replace(" ", "+")}`) / 1000 : NaN;
}

// Give the date by whose local fields uPlot labels a time in seconds.
export const chartDate = seconds => (isLocal ? new Date(seconds * 1000) : uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"));

// Make `select` the switch, and write the zone into every element of the class "zone".
export function offerZones(select) {
  select.querySelector("[value=local]").textContent = `Local (${LOCAL_ZONE.split("/").at(-1).replaceAll("_", " ")})`;
  offerChoice(select, "zone", isLocal ? "local" : "utc");
  for (const each of document.querySelectorAll(".zone")) each.textContent = zoneName;
}
