// Writes an event as people read it.
import { go, linkTo } from "./link.js";
import { element } from "./parts.js";

const WARNING = "displacement-warning";
const OVERWEIGHT = "weight-limit";
// These name the kinds of event. One that only a later node knows goes by its own name.
export const KIND_NAMES = new Map([
  ["displacement-limit", "over the limit"],
  ["moment-limit", "over the moment limit"],
  [WARNING, "over the warning level"],
  [OVERWEIGHT, "over the weight limit"],
  ["movement", "movement"],
]);

export const isOverweight = event => event.kind === OVERWEIGHT;

// A share of a limit is rounded away from 100 %, so that it always shows on which side it lies.
export function ratioText(ratio) {
  const percent = Math.round(100 * ratio);
  if (percent !== 100 || ratio === 1) return `${percent} %`;
  return `${(ratio > 1 ? Math.ceil(1000 * ratio) : Math.floor(1000 * ratio)) / 10} %`;
}

export function titleOf(event) {
  if (event.exceedance) return "Exceedance";
  if (isOverweight(event)) return "Truck over the weight limit";
  return event.kind === WARNING ? "Warning" : "Event";
}

// Name the style of an event's kind and peak.
export function severityOf(event) {
  if (event.exceedance) return "bad";
  return event.kind === WARNING || isOverweight(event) ? "warn" : "";
}

// Make a link to an event. A plain click opens it over the present view.
export function eventLink(site, id, text) {
  const click = event => {
    event.stopPropagation();
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    go({ event: id });
  };
  return element("a", { href: linkTo({ site, event: id }), click }, text);
}
