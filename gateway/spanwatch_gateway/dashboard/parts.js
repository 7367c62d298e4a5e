// Every part of the page uses these helpers. Text only ever goes in as text nodes, never as markup.
import { inUnit } from "./units.js";

export { momentText, timeText, zoneName } from "./times.js";

export const SECOND = 1e9; // ns
export const byId = id => document.getElementById(id);

// Make an element, of SVG if its tag begins with "svg:". An attribute that is a function becomes a listener.
export function element(tag, attributes = {}, ...children) {
  const made = tag.startsWith("svg:")
    ? document.createElementNS("http://www.w3.org/2000/svg", tag.slice(4))
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") made.addEventListener(name, value);
    else made.setAttribute(name, value);
  }
  made.append(...children);
  return made;
}

// Give `holder` these children, unless it shows the same already. So a poll does not take away the focus or a click.
export function redraw(holder, children) {
  const next = holder.cloneNode();
  next.append(...children);
  if (!next.isEqualNode(holder)) holder.replaceChildren(...next.childNodes);
}

// Give the address of a route of the API. Empty parameters are left out.
export function address(route, query) {
  return `api/${route}?${new URLSearchParams(Object.entries(query).filter(([, value]) => value !== ""))}`;
}

// Give the API's response, or throw the gateway's error, which has the HTTP `status`.
export async function request(route, query, options = {}) {
  const response = await fetch(address(route, query), options);
  if (response.ok) return response;
  const body = await response.json().catch(() => ({})); // a proxy's own error is no JSON
  throw Object.assign(new Error(body.error ?? `status ${response.status}`), { status: response.status });
}

// Fetch JSON from the API.
export async function get(route, query = {}, signal = null) {
  return (await request(route, query, { signal })).json();
}

// Send JSON to the API, and give its answer.
export async function post(route, body) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  return (await request(route, {}, options)).json();
}

// Give a value in SI as three digits with the unit that is shown.
export function sizeText(value, unit = "m") {
  const { name, factor } = inUnit(unit);
  return `${Number((value * factor).toPrecision(3))} ${name}`;
}

const TIME_UNITS = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]];

// Give a duration in the largest unit of which it has at least one.
export function durationText(seconds) {
  const [size, unit] = TIME_UNITS.find(([each]) => seconds >= each) ?? [1e-3, "ms"];
  const count = seconds / size;
  return `${Number(count.toPrecision(count < 10 ? 2 : 3))} ${unit}`;
}

// Name the style in which a sample of this quality is drawn.
export function styleOf(quality) {
  if (quality.includes("missing")) return "missing";
  if (quality.includes("inconsistent")) return "inconsistent";
  if (quality.includes("inferred")) return "inferred";
  return ["ok", "unverified"].includes(quality) ? "measured" : "weak";
}
