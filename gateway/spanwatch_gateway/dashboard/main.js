// Connects the parts of the page to the gateway's stream, and says in one line whether all is well.
import { Agreement } from "./agreement.js";
import { Deflection } from "./deflection.js";
import { Events } from "./events.js";
import { Fatigue } from "./fatigue.js";
import { Frequencies } from "./frequencies.js";
import { Limits } from "./limits.js";
import { Nodes } from "./nodes.js";
import { SECOND, address, byId, element, get } from "./parts.js";
import { Structure } from "./structure.js";
import { Trucks } from "./trucks.js";
import { offerUnits } from "./units.js";

const SILENCE = 4000; // ms; the gateway speaks every second
const SETTLING = 1500; // ms before the first verdict, so that the first messages can come in
const REDRAW = 120; // ms between frames
const STORING = 5; // s that samples may take to reach the store
const RETRY = 3000; // ms until a page without a site is loaded again

let offset = 0; // s that the gateway's clock is ahead of the browser's
const clock = () => Date.now() / 1000 + offset;

function showVerdict(level, text) {
  const verdict = byId("verdict");
  verdict.className = level;
  if (verdict.textContent !== text) verdict.textContent = text;
}

// Name all that is wrong, the worst first, or say that all is well.
function updateVerdict({ site, nodes, events, frequencies, deflection, limits, faults }) {
  const names = list => [...new Set(list)].join(", ");
  const inState = state => names(nodes.nodes.filter(node => node.state === state).map(node => node.node));
  const found = list => list.filter(([, subject]) => subject).map(([words, subject]) => `${words}: ${subject}`);
  const points = site.points.map(point => point.name);
  const hasNoData = name => deflection.isStale(name) || deflection.latest.get(name).low === null;
  const flagged = flag => points.filter(name => deflection.latest.get(name)?.quality.includes(flag));
  // A node's own word counts too, as a neighbour may be standing in for its inconsistent results.
  const inconsistent = [...flagged("inconsistent"), ...nodes.nodes.flatMap(node => node.inconsistent)];
  const disagreeing = node => Object.keys(node.channels).filter(name => node.channels[name] === "disagrees");
  const unverified = names(flagged("unverified"));
  const isNamedAsBad = point => hasNoData(point.name) || inconsistent.includes(point.name);
  const unjudged = site.points.filter(point => limits.reasonAt(point) && !isNamedAsBad(point));
  const bad = found([
    ["Limit exceeded", names(events.recentExceedances().map(event => event.point))],
    ["Inconsistent", names(inconsistent)],
    ["Frequency changed", names(frequencies.alerts.map(alert => `mode ${alert.subject}`))],
    ["Offline", inState("offline")],
    ["No data", names(points.filter(hasNoData))],
  ]);
  const warnings = found([
    ["Warning level passed", names(events.recentWarnings().map(event => event.point))],
    ["Truck over the weight limit", names(events.recentOverweight().map(event => event.point))],
    ["Late", inState("late")],
    ["Disagrees with the other sensors", names(nodes.nodes.flatMap(disagreeing))],
    ["Channels left out", faults],
    ["Inferred", names(flagged("inferred"))],
    ["Limit not judged", names(unjudged.map(point => `${point.name} (${limits.reasonAt(point)})`))],
    ...nodes.nodes.map(node => [node.node, node.problems.join(", ")]),
  ]);
  if (!nodes.nodes.length) warnings.push("No node has connected");
  const notes = found([["Scale unverified", unverified]]);
  const text = [...bad, ...warnings, ...notes].join(" · ");
  if (bad.length) showVerdict("bad", text);
  else if (warnings.length) showVerdict("warn", text);
  else if (notes.length) showVerdict("note", `No fault found · ${text}`);
  else showVerdict("ok", "All is well");
}

// Build the page for one site, and keep it up to date.
function show(site) {
  const limits = new Limits(site);
  const parts = {
    site,
    limits,
    faults: 0, // channels that are left out
    structure: new Structure(site),
    deflection: new Deflection(site, clock, limits),
    events: new Events(site, clock),
    nodes: new Nodes(site, clock),
    trucks: new Trucks(site, trucks => parts.events.trucks.take(trucks)),
    frequencies: new Frequencies(site),
    fatigue: new Fatigue(site),
    agreement: new Agreement(site, () => parts.deflection.fetch()),
  };
  let stream = null;
  let heard = performance.now(); // ms: when the last message came
  let opened = 0; // ms: when the stream was last opened
  let cursor = {}; // the parameter by which a new stream resumes
  let firstEpoch = null; // of the store; under another, the cursors have gone back
  const handlers = {
    samples: blocks => blocks.forEach(block => {
      parts.deflection.take(block);
      limits.take(block);
    }),
    shape: stations => parts.structure.shape.take(stations),
    event: event => parts.events.take(event),
    vehicles: message => parts.trucks.take(message),
    nodes: ({ time, epoch, nodes }) => {
      firstEpoch ??= epoch;
      if (epoch !== firstEpoch) location.reload();
      offset = time / SECOND - Date.now() / 1000;
      parts.nodes.take(nodes);
      parts.faults = parts.structure.showHealth(nodes);
    },
  };

  // A half-open connection never reports an error, so silence is what counts.
  function connect() {
    stream?.close();
    stream = new EventSource(address("stream", { site: site.site, live: 1, ...cursor }));
    opened = performance.now();
    for (const [name, handle] of Object.entries(handlers)) {
      stream.addEventListener(name, message => {
        heard = performance.now();
        cursor = { after: message.lastEventId };
        handle(JSON.parse(message.data));
      });
    }
  }

  connect();
  const begun = performance.now();
  setInterval(() => {
    const lost = performance.now() - heard > SILENCE;
    document.body.classList.toggle("disconnected", lost);
    if (lost) showVerdict("bad", "No connection to the gateway. What is shown is old.");
    else if (performance.now() - begun > SETTLING) updateVerdict(parts);
    if (lost && performance.now() - opened > SILENCE) connect();
    if (document.hidden) return;
    parts.structure.draw();
    parts.deflection.draw();
    parts.agreement.follow(parts.deflection.point?.name);
  }, REDRAW);
  // The body has a class only while the gateway is lost, and nothing is fetched then.
  const every = (seconds, action) => setInterval(() => {
    if (!document.body.className) action();
  }, 1000 * seconds);
  // A node may bring new points or limits at any time, and the page is built for those that it began with.
  async function checkSite() {
    const now = (await get("sites").catch(() => [])).find(each => each.site === site.site);
    if (now && JSON.stringify(now.points) !== JSON.stringify(site.points)) location.reload();
    site.has_results ||= now?.has_results;
  }
  const refreshShares = () => limits.refresh(parts.deflection.now() - STORING);
  every(3, async () => {
    const isNew = name => !site.points.some(point => point.name === name);
    if (!site.has_results || [...parts.deflection.latest.keys()].some(isNew)) await checkSite();
    if (!document.hidden) parts.deflection.refresh();
  });
  setTimeout(refreshShares, SETTLING);
  every(30, async () => {
    await checkSite();
    if (!document.hidden) refreshShares();
  });
  every(5, () => parts.agreement.poll());
  every(30, () => parts.events.refresh());
  every(5, () => parts.fatigue.poll());
  every(10, () => parts.nodes.refresh());
  every(10, () => parts.trucks.poll());
  every(120, () => document.hidden || parts.trucks.refresh());
  every(300, () => parts.frequencies.refresh());
}

offerUnits(byId("units"));
const sites = await get("sites").catch(() => null);
const chosen = sites?.find(site => site.site === new URLSearchParams(location.search).get("site")) ?? sites?.[0];
if (chosen) {
  byId("site").append(...sites.map(site => element("option", { value: site.site }, site.site)));
  byId("site").value = chosen.site;
  byId("site").addEventListener("change", () => { location.search = new URLSearchParams({ site: byId("site").value }); });
  document.title = `${chosen.site} · spanwatch`;
  show(chosen);
} else {
  showVerdict("warn", sites ? "No node has connected yet." : "No connection to the gateway.");
  setTimeout(() => location.reload(), RETRY);
}
