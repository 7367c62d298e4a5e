// Shows a node's channels: live for an installer, or a stretch of its buffer that someone has asked for.
import { ChannelCharts } from "./channel_charts.js";
import { SECOND, durationText, element, get, momentText, post } from "./parts.js";
import { StretchView, fetchButton, isShown } from "./stretch.js";

const LOOK = 1000; // ms between looks at the live channels; the node stops sending 5 s after the last
const LONGEST_WATCH = 15 * 60 * 1000; // ms, after which a forgotten page stops using the node's link
const REFRESH = 30000; // ms between readings of the nodes and their stretches
const LISTED = 30; // stretches

export class Channels {
  // `site` is a row of /api/sites, and `range()` gives the [start, end] in seconds that can be fetched.
  constructor(container, site, range, mayWrite) {
    this.site = site.site;
    this.range = range;
    this.mayWrite = mayWrite;
    this.watch = null; // while the channels are watched: { until }, in ms
    this.node = element("select", { "aria-label": "Node", change: () => this.chooseNode() });
    this.live = element("button", { type: "button", "aria-pressed": false, click: () => this.toggle() }, "Watch live");
    this.fetch = fetchButton(mayWrite, () => this.ask(), "Fetch the chart's period");
    this.stored = element("select", { "aria-label": "Stretch", change: () => this.open(this.stored.value) });
    this.live.disabled = true; // until the nodes are known
    this.fetch.disabled = true;
    this.stored.hidden = true;
    this.note = element("p", { class: "stretch-reason", role: "status" });
    this.charts = new ChannelCharts();
    this.view = new StretchView();
    const tools = element("div", { class: "stretch-tools" }, this.node, this.live, this.fetch, this.stored);
    this.element = element("div", { class: "channels" }, tools, this.note, this.charts.element, this.view.element);
    container.append(this.element);
    this.refresh();
    const timer = setInterval(() => {
      if (!this.element.isConnected) clearInterval(timer);
      else if (isShown(this.element)) this.refresh();
    }, REFRESH);
  }

  async refresh() {
    const nodes = await get("nodes", { site: this.site }).catch(() => null);
    if (!nodes) return;
    fill(this.node, nodes.map(({ node }) => [node, `Node ${node}`]));
    this.live.disabled = !nodes.length;
    this.fetch.disabled = !nodes.length || !this.mayWrite;
    await this.list();
  }

  async list() {
    const query = { site: this.site, node: this.node.value, limit: LISTED };
    const stretches = this.node.value ? await get("stretches", query).catch(() => null) : [];
    if (!stretches) return;
    const text = ({ start, end, asked }) =>
      `${momentText(start)}, ${durationText((end - start) / SECOND)}, ${asked ? "asked for" : "of an alarm"}`;
    fill(this.stored, [["", "Fetched earlier …"], ...stretches.map(stretch => [String(stretch.id), text(stretch)])]);
    this.stored.hidden = !stretches.length;
  }

  chooseNode() {
    const wasWatching = Boolean(this.watch);
    this.open("");
    this.list();
    if (wasWatching) this.toggle();
  }

  // Show the stretch of this id, or nothing.
  open(id) {
    this.watch = null;
    this.live.setAttribute("aria-pressed", false);
    this.note.textContent = "";
    this.charts.clear();
    this.view.clear();
    this.stored.value = id;
    if (id) this.view.show(id);
  }

  toggle() {
    const wasWatching = Boolean(this.watch);
    this.open("");
    if (wasWatching) return;
    this.watch = { until: performance.now() + LONGEST_WATCH };
    this.live.setAttribute("aria-pressed", true);
    this.look(this.watch);
  }

  async look(watch) {
    if (watch !== this.watch || !this.element.isConnected) return;
    if (performance.now() > watch.until) {
      this.open("");
      this.note.textContent = `Watching has stopped after ${durationText(LONGEST_WATCH / 1000)}, to spare the node's link.`;
      return;
    }
    if (isShown(this.element)) {
      const answer = await get("channels", { node: this.node.value }).catch(error => error);
      if (watch !== this.watch) return;
      this.showLive(answer);
    }
    setTimeout(() => this.look(watch), LOOK);
  }

  showLive(answer) {
    const hasFailed = answer instanceof Error;
    this.note.textContent = hasFailed ? `The channels cannot be read: ${answer.message}` : answer.reason;
    this.charts.element.classList.toggle("old", hasFailed || answer.state !== "live");
    if (!hasFailed) this.charts.show(answer.channels, answer.start ?? Date.now() * 1e6, answer.step);
  }

  async ask() {
    const [start, end] = this.range().map(time => time.toFixed(3));
    const stretch = await post("stretches", { node: this.node.value, start, end }).catch(error => error);
    if (stretch instanceof Error) {
      this.open("");
      this.note.textContent = `The chart's period cannot be fetched: ${stretch.message}`;
      return;
    }
    await this.list();
    this.open(String(stretch.id));
  }
}

// Give a select these [value, text] options. It keeps its choice, and is left alone if they are the same.
function fill(select, options) {
  const present = [...select.options].map(option => [option.value, option.textContent]);
  if (JSON.stringify(present) === JSON.stringify(options)) return;
  const chosen = select.value;
  select.replaceChildren(...options.map(([value, text]) => element("option", { value }, text)));
  if (options.some(([value]) => value === chosen)) select.value = chosen;
}
