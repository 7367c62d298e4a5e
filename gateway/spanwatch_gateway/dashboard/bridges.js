// Lists all bridges on the front page, in the gateway's order: the worst first.
import { eventLink, ratioText } from "./event_texts.js";
import { linkTo } from "./link.js";
import { byId, element, momentText, redraw, sizeText } from "./parts.js";

const LEVEL_NAMES = { ok: "Well", note: "Note", warn: "Warning", bad: "Alarm" };

function statePart(site) {
  const reasons = site.reasons.map(reason => element("li", { class: reason.level }, reason.text));
  return element("ul", { class: "reasons" }, ...(reasons.length ? reasons : [element("li", { class: "ok" }, "All is well")]));
}

function peakPart({ site, peak }) {
  if (!peak) return element("div", { class: "unknown" }, "No peak yet");
  const size = sizeText(peak.value, peak.unit);
  const against = peak.limit ? `, ${ratioText(peak.ratio)} of ${sizeText(peak.limit, peak.unit)}` : ", no limit set";
  const flags = peak.quality === "ok" ? "" : `, ${peak.quality}`;
  return element("div", { class: "peak" },
    "Last peak ", peak.event ? eventLink(site, peak.event, size) : size, against,
    peak.limit ? element("progress", { value: peak.ratio, class: peak.ratio > 1 ? "bad" : "", "aria-label": "Share of the limit" }) : "",
    element("small", {}, `${peak.point}, ${momentText(peak.time)}${flags}`),
  );
}

function nodesPart({ nodes }) {
  const states = ["offline", "late", "live"].filter(state => nodes[state]);
  const counts = states.map(state => element("li", { class: state }, `${nodes[state]} ${nodes[state] > 1 ? "nodes" : "node"} ${state}`));
  return element("ul", {}, ...(counts.length ? counts : [element("li", { class: "unknown" }, "No nodes")]));
}

function card(site) {
  const name = element("div", {},
    element("a", { class: "name", href: linkTo({ site: site.site }) }, site.site),
    element("span", { class: "badge" }, LEVEL_NAMES[site.level]),
  );
  return element("article", { "data-level": site.level }, name, statePart(site), peakPart(site), nodesPart(site));
}

export function showBridges(sites) {
  redraw(byId("bridges"), sites.length ? sites.map(card) : [element("p", { class: "unknown" }, "No node has connected yet.")]);
}
