// Starts the page that the address asks for: the front page with all bridges, or one site's.
import { Alarms } from "./alarms.js";
import { showBridges } from "./bridges.js";
import { EventView } from "./event_view.js";
import { Events } from "./events.js";
import { keepInLinks, linkTo, linked } from "./link.js";
import { byId, element, get } from "./parts.js";
import { offerPeriods } from "./period.js";
import { clock, every } from "./polling.js";
import { showSite } from "./site_page.js";
import { Status, stateText } from "./status.js";
import { offerZones } from "./times.js";
import { offerUnits } from "./units.js";

const LAYOUT = 1000; // ms in which the parts of a site's page get their heights

function offerSites(sites, chosen) {
  const select = byId("site");
  select.append(...sites.map(site => element("option", { value: site.site }, site.site)));
  if (sites.length > 1 || !chosen) select.prepend(element("option", { value: "" }, "All bridges"));
  select.addEventListener("change", () => location.assign(linkTo({ site: select.value })));
  // Back may bring the page up as it was left, with the next page's choice in the list.
  addEventListener("pageshow", () => { select.value = chosen?.site ?? ""; });
  select.value = chosen?.site ?? "";
}

// Show a site's own state in full, where the bar has to cover others too.
function showOwnState(site, overview) {
  const own = overview.sites.find(each => each.site === site.site);
  byId("site-state").hidden = !own || overview.sites.length === 1;
  if (!own) return;
  byId("site-state").dataset.level = own.level;
  byId("site-state").replaceChildren(element("b", {}, site.site), ` ${stateText(own)}`);
}

function start(sites, mayWrite) {
  // With one bridge there is nothing to choose, and its page has all that the front page would.
  const isOnly = sites.length === 1;
  const site = isOnly && !linked("site") ? sites[0] : sites.find(each => each.site === linked("site"));
  document.body.dataset.page = site ? "site" : "front";
  if (site) keepInLinks({ site: site.site });
  else if (linked("site")) byId("no-site").textContent = `This gateway has no bridge named “${linked("site")}”.`;
  offerSites(sites, site);

  // The page is built for the sites that it began with. It waits with loading anew while someone writes a note.
  const reloadForNewSites = async overview => {
    const isNew = name => !sites.some(each => each.site === name);
    const isWriting = [...document.getElementsByName("note")].some(input => input.value);
    if (isWriting || !overview.sites.some(each => isNew(each.site))) return;
    const now = await get("sites").catch(() => sites);
    if (now.some(each => isNew(each.site))) location.reload();
  };
  const status = new Status(site?.site ?? "All bridges", overview => {
    if (site) showOwnState(site, overview);
    else showBridges(overview.sites);
    reloadForNewSites(overview);
  });
  const alarms = new Alarms(site && !isOnly ? site.site : "", mayWrite, () => status.refresh());
  const events = new Events(site, sites);
  const eventView = new EventView(sites, mayWrite, () => Promise.all([status.refresh(), alarms.refresh()]));
  every(3, () => alarms.refresh());
  every(3, () => eventView.refresh());
  if (site) {
    showSite(site, events, mayWrite);
    setTimeout(() => scrollY || byId(location.hash.slice(1))?.scrollIntoView(), LAYOUT);
  } else {
    byId("event-filters").before(byId("period"));
    offerPeriods("Any time", clock);
    every(5, () => events.refresh());
  }
}

offerUnits(byId("units"));
offerZones(byId("zone"));
const getBasics = () => Promise.all([get("sites"), get("access")]);
const basics = await getBasics().catch(error => error);
if (basics instanceof Error) {
  byId("start-problem").textContent = `The page cannot be shown: ${basics.message}. It comes by itself when that has passed.`;
  new Status("Not shown", () => getBasics().then(() => location.reload(), () => {}));
} else {
  const [sites, access] = basics;
  start(sites, access.may_write);
}
