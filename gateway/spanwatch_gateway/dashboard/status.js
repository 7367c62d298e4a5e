// Asks the gateway for the state of all bridges, and says it in the bar that every page has, and in the tab's title.
import { linkTo } from "./link.js";
import { byId, element, get, momentText, redraw } from "./parts.js";
import { setClock } from "./polling.js";

const INTERVAL = 2000; // ms between requests
const PATIENCE = 4000; // ms for an answer
const FAILURES = 2; // in a row, after which the gateway counts as lost
const NAMED = 3; // bridges that the bar names, so that it stays short

// Give all that the gateway has to say of a site, the worst first.
export function stateText(site) {
  const reasons = site.reasons.map(reason => reason.text).join(" · ");
  if (site.level === "note") return `No fault found · ${reasons}`;
  return reasons || "All is well";
}

// Give a link to a site with its worst reason.
function siteLink(site) {
  const more = site.reasons.length > 1 ? ` (+${site.reasons.length - 1})` : "";
  const text = `${site.site} – ${site.reasons[0]?.text}${more}`;
  return element("a", { href: linkTo({ site: site.site }), title: stateText(site) }, text);
}

// Give the bar's contents for sites that come worst first.
function summary(sites) {
  if (!sites.length) return ["No node has connected yet."];
  if (sites.length === 1) return [stateText(sites[0])];
  const troubled = sites.filter(site => site.level !== "ok");
  if (!troubled.length) return [`All is well on ${sites.length} bridges`];
  const parts = troubled.slice(0, NAMED).map(siteLink);
  if (troubled.length > NAMED) parts.push(element("a", { href: "./" }, `and ${troubled.length - NAMED} more`));
  return parts;
}

// `title` names the page. `onOverview` is given each answer of /api/overview.
export class Status {
  constructor(title, onOverview) {
    this.title = title;
    this.onOverview = onOverview;
    this.last = null; // answer
    this.failures = 0;
    this.poll();
  }

  // This goes on in a hidden tab, whose title is still in view.
  async poll() {
    await this.refresh();
    setTimeout(() => this.poll(), INTERVAL);
  }

  async refresh() {
    let overview;
    try {
      overview = await get("overview", {}, AbortSignal.timeout(PATIENCE));
    } catch (error) {
      this.failures += 1;
      if (this.failures >= FAILURES) this.showLoss(error);
      return;
    }
    // Under another epoch the store has been restored, and all that the page holds may be gone.
    if (this.last && overview.epoch !== this.last.epoch) location.reload();
    this.failures = 0;
    this.last = overview;
    setClock(overview.time);
    document.body.classList.remove("disconnected");
    const { sites, level, open_alarms: alarms } = overview;
    this.show(level, summary(sites), alarms ? `(${alarms}) ` : { bad: "(!) ", warn: "(!) " }[level] ?? "");
    this.onOverview(overview);
  }

  showLoss(error) {
    const cause = error.status ? `The gateway does not tell its state: ${error.message}.` : "No connection to the gateway.";
    const age = this.last ? ` What is shown is old, from ${momentText(this.last.time)}.` : "";
    document.body.classList.add("disconnected");
    this.show("bad", [cause + age], "(lost) ");
  }

  show(level, contents, prefix) {
    // An event's view may cover the page's bar, so it has one of its own.
    for (const bar of [byId("verdict"), byId("event-verdict")]) {
      bar.className = level;
      redraw(bar, contents.map(part => (part instanceof Node ? part.cloneNode(true) : part)));
    }
    document.title = `${prefix}${this.title} · spanwatch`;
  }
}
