// Lets the user choose the period that the chart and the list of events show. A period is [start, end] in seconds.
import { follow, go, linked } from "./link.js";
import { SECOND, byId, element, timeText } from "./parts.js";
import { inputText, inputTime, isoText, parseTime, zoneName } from "./times.js";

const SHORTEST = 0.1; // s that can be zoomed in to
const LONGEST = 1e9; // s that can be zoomed out to
const EARLIEST = Date.UTC(1900, 0) / 1000; // s since 1970: the first date that the gateway reads
const LATEST = 4e9; // s since 1970, well within the gateway's times
const ZOOM = 4; // times, for one click
const RANGES = { "10 min": 600, Hour: 3600, Day: 86400, Week: 604800, Month: 2592000, Year: 31536000 };

const linkedTimes = () => ["start", "end"].map(name => parseTime(linked(name)));

// Say what is wrong with the period in the address, if anything.
function linkedProblem() {
  if (!linked("start") && !linked("end")) return "";
  for (const name of ["start", "end"]) {
    const time = parseTime(linked(name));
    if (!linked(name)) return `it has no ${name}`;
    if (Number.isNaN(time)) return `its ${name} is no time; write 2030-01-31T12:00:00Z, or seconds since 1970`;
    if (time < EARLIEST || time > LATEST) return `its ${name} is not within ${isoText(EARLIEST)} and ${isoText(LATEST)}`;
  }
  const [start, end] = linkedTimes();
  return start < end ? "" : "its start must come before its end";
}

// Give the period in the address, or null if it has none that makes sense.
export function linkedPeriod() {
  return linked("start") && !linkedProblem() ? linkedTimes() : null;
}

// Give a period, or null, as parameters. They suit both the page's address and the API.
export function periodQuery(period) {
  if (!period) return { start: "", end: "" };
  const start = Math.min(Math.max(period[0], EARLIEST), LATEST - SHORTEST);
  const end = Math.min(Math.max(period[1], start + SHORTEST), LATEST);
  return { start: isoText(start), end: isoText(end) };
}

// Show a period, or for null the present. `range` names the button that chose it.
export function showPeriod(period, range = "") {
  go({ ...periodQuery(period), range, page: "" });
}

export function periodText(period) {
  const [start, end] = period.map(time => timeText(time * SECOND));
  return `${start} to ${start.slice(0, 10) === end.slice(0, 10) ? end.slice(11) : end} ${zoneName}`;
}

// A local day need not have 24 hours, so its end is found by the calendar.
function showDay(date) {
  const next = new Date(Date.parse(date) + 1000 * RANGES.Day).toISOString().slice(0, 10);
  showPeriod([inputTime(`${date}T00:00`), inputTime(`${next}T00:00`)]);
}

// `presentName` labels the button for no period. `now` gives the time at which a range ends.
// `shown` gives the period from which a zoom or a step begins, if the page has a chart.
export function offerPeriods(presentName, now, shown = null) {
  const present = element("button", { click: () => showPeriod(null) }, presentName);
  const ranges = Object.entries(RANGES).map(([name, length]) => (
    element("button", { click: () => showPeriod([now() - length, now()], name) }, name)
  ));
  const mover = (symbol, label, shift, factor) => element("button", {
    "aria-label": label,
    title: label,
    click: () => {
      const [start, end] = shown();
      const middle = (start + end) / 2 + shift * (end - start);
      const half = Math.min((end - start) * factor, LONGEST) / 2;
      showPeriod([middle - half, middle + half]);
    },
  }, symbol);
  const movers = [
    mover("‹", "Earlier", -0.5, 1),
    mover("›", "Later", 0.5, 1),
    mover("+", "Zoom in", 0, 1 / ZOOM),
    mover("−", "Zoom out", 0, ZOOM),
  ];
  byId("ranges").append(present, ...ranges);
  if (shown) byId("moves").append(...movers);

  const day = byId("day");
  const from = byId("from");
  const until = byId("until");
  day.addEventListener("change", () => day.value && day.validity.valid && showDay(day.value));
  from.addEventListener("input", () => { until.min = from.value; });
  byId("exact-period").addEventListener("submit", event => {
    event.preventDefault();
    showPeriod([inputTime(from.value), inputTime(until.value)]);
  });

  follow(["start", "end", "range"], () => {
    const period = linkedPeriod();
    byId("period-problem").textContent = linkedProblem() && `The link's period is not shown, as ${linkedProblem()}.`;
    present.setAttribute("aria-pressed", !period);
    for (const button of ranges) button.setAttribute("aria-pressed", Boolean(period) && button.textContent === linked("range"));
    const [start, end] = (period ?? [now() - RANGES.Hour, now()]).map(inputText);
    from.value = start;
    until.value = end;
    until.min = start;
    const isWholeDay = period && start.endsWith("T00:00:00") && Math.round((period[1] - period[0]) / RANGES.Day) === 1;
    const date = isWholeDay ? start.slice(0, 10) : "";
    if (day.value !== date) day.value = date; // setting it would interrupt typing
  });
}
