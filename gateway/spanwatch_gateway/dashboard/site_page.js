// Builds the parts that only a site's page has, and connects them to the gateway's stream.
import { Agreement } from "./agreement.js";
import { Annotations } from "./annotations.js";
import { Channels } from "./channels.js";
import { Deflection } from "./deflection.js";
import { Fatigue } from "./fatigue.js";
import { Frequencies } from "./frequencies.js";
import { Limits } from "./limits.js";
import { Nodes } from "./nodes.js";
import { byId, get } from "./parts.js";
import { offerPeriods } from "./period.js";
import { clock, every } from "./polling.js";
import { offerReport } from "./report.js";
import { Spectrum } from "./spectrum.js";
import { listen } from "./stream.js";
import { Structure } from "./structure.js";
import { Trucks } from "./trucks.js";

const SETTLING = 1500; // ms in which the first samples come, and with them the time of a replay
const REDRAW = 120; // ms between frames
const STORING = 5; // s that samples may take to reach the store

// A node may bring new points or limits at any time, and the page is built for those that it began with.
async function checkSite(site) {
  const now = (await get("sites").catch(() => [])).find(each => each.site === site.site);
  if (now && JSON.stringify(now.points) !== JSON.stringify(site.points)) location.reload();
  site.has_results ||= now?.has_results;
}

// `site` is a row of /api/sites, and `events` is the page's list of them.
export function showSite(site, events, mayWrite) {
  const limits = new Limits(site);
  const deflection = new Deflection(site, limits, time => annotations.pick(time));
  const range = () => deflection.range();
  const noteTime = () => (deflection.period ? (range()[0] + range()[1]) / 2 : deflection.now());
  const annotations = new Annotations(site, mayWrite, noteTime);
  const spectrum = new Spectrum(site, deflection);
  const structure = new Structure(site);
  const nodes = new Nodes(site, clock);
  const trucks = new Trucks(site, found => events.trucks.take(found));
  const agreement = new Agreement(site, () => deflection.fetch());
  const fatigue = new Fatigue(site);
  const frequencies = new Frequencies(site);
  new Channels(byId("channels"), site, range, mayWrite);
  offerPeriods("Live", () => deflection.now(), range);
  offerReport(site);

  const handlers = {
    samples: blocks => blocks.forEach(block => {
      deflection.take(block);
      limits.take(block);
    }),
    shape: stations => structure.takeShape(stations, deflection.tiles.latest),
    event: event => events.take(event),
    vehicles: message => trucks.take(message),
    nodes: message => {
      nodes.take(message.nodes);
      structure.showHealth(message.nodes);
    },
  };
  listen(site.site, handlers, () => {
    events.refresh();
    trucks.refresh();
  });

  setInterval(() => {
    if (document.hidden) return;
    structure.draw();
    deflection.draw();
    agreement.follow(deflection.point?.name);
  }, REDRAW);
  const refreshShares = () => limits.refresh(deflection.now() - STORING);
  setTimeout(refreshShares, SETTLING);
  every(1, () => events.poll());
  every(3, async () => {
    const isNew = name => !site.points.some(point => point.name === name);
    if (!site.has_results || [...deflection.tiles.latest.keys()].some(isNew)) await checkSite(site);
    await deflection.refresh();
  });
  every(5, () => spectrum.poll());
  every(5, () => agreement.poll());
  every(5, () => fatigue.poll());
  every(10, () => annotations.refresh());
  every(10, () => nodes.refresh());
  every(10, () => trucks.poll());
  every(30, () => events.refresh());
  every(30, () => checkSite(site));
  every(30, refreshShares);
  every(120, () => trucks.refresh());
  every(300, () => frequencies.refresh());
}
