// Shows one stretch of a node's channels: how far it has come or why it has not, its charts, and its record.
import { ChannelCharts } from "./channel_charts.js";
import { SECOND, address, durationText, element, get, momentText } from "./parts.js";

const BINS = 400; // about as many as a small chart has pixels
const SOON = 1500; // ms between looks at a stretch that is on its way
const SELDOM = 10000; // ms between looks at one that waits for something else
const WAITING = ["node away", "old node", "budget"];

export const isShown = holder => !document.hidden && holder.getClientRects().length > 0;

// Give a button that has a node send channels, which takes a token that may write.
export function fetchButton(mayWrite, click, text = "") {
  const refusal = mayWrite ? {} : { disabled: "", title: "This browser's token may only read." };
  return element("button", { type: "button", click, ...refusal }, text);
}

export class StretchView {
  // `onChange` is called with the stretch whenever it has been read anew.
  constructor(onChange = () => {}) {
    this.onChange = onChange;
    this.facts = element("p", { class: "stretch-facts" });
    this.reason = element("p", { class: "stretch-reason", role: "status" });
    this.whole = element("button", { type: "button", click: () => this.zoom(null) }, "Show all");
    this.link = element("a", { download: "" }, "Download the record");
    this.key = element("small");
    this.tools = element("p", { class: "stretch-tools" }, this.link, this.whole, this.key);
    this.charts = new ChannelCharts((start, end) => this.zoom([start, end]));
    this.element = element("div", { class: "stretch" }, this.facts, this.reason, this.tools, this.charts.element);
    this.turn = 0; // rises with each reading, so that a late answer is passed over
    this.clear();
  }

  // Show the stretch of this id. `marked` and `period`, to which it is zoomed, are [start, end] in seconds.
  show(id, marked = null, period = null) {
    this.id = id;
    this.marked = marked;
    this.element.hidden = false;
    this.zoom(period);
  }

  zoom(period) {
    this.period = period;
    this.read();
  }

  clear() {
    clearTimeout(this.timer);
    this.turn += 1;
    this.element.hidden = true;
    this.tools.hidden = true;
    this.facts.textContent = "";
    this.reason.textContent = "";
    delete this.element.dataset.state;
    this.charts.clear();
  }

  async read() {
    clearTimeout(this.timer);
    this.turn += 1;
    const turn = this.turn;
    const [start, end] = this.period?.map(time => time.toFixed(3)) ?? [];
    const query = { id: this.id, bins: BINS, ...(Number(start) < Number(end) ? { start, end } : {}) };
    const stretch = await get("stretch", query).catch(error => error);
    if (turn !== this.turn) return;
    if (stretch instanceof Error) {
      this.reason.textContent = `The channels cannot be read: ${stretch.message}`;
      this.readAgain(SELDOM);
      return;
    }
    this.draw(stretch);
    this.onChange(stretch);
    if (stretch.state === "coming") this.readAgain(SOON);
    else if (WAITING.includes(stretch.state) || stretch.cut) this.readAgain(SELDOM);
  }

  readAgain(wait) {
    if (!this.element.isConnected) return;
    this.timer = setTimeout(() => (isShown(this.element) ? this.read() : this.readAgain(wait)), wait);
  }

  draw(stretch) {
    const length = durationText((stretch.end - stretch.start) / SECOND);
    const share = stretch.share > 0 && stretch.share < 1 ? ` · ${Math.floor(100 * stretch.share)} % of it is here` : "";
    const cut = stretch.cut ? "The event goes on beyond these channels." : "";
    const isEmptyZoom = stretch.share > 0 && !stretch.channels.length;
    const empty = isEmptyZoom ? "What is here is of another time: choose Show all." : "";
    this.element.dataset.state = stretch.state;
    this.facts.textContent = `Node ${stretch.node} · ${length} from ${momentText(stretch.start)}${share}`;
    this.reason.textContent = [stretch.reason, cut, empty].filter(Boolean).join(" ");
    this.tools.hidden = !stretch.share;
    this.key.hidden = !stretch.channels.length;
    this.whole.hidden = !this.period;
    this.key.textContent = `${this.marked ? "Orange marks the event, and grey" : "Grey marks"} a gap. Drag to zoom.`;
    this.link.href = address("stretch.csv", { id: stretch.id });
    this.link.title = "Run it again with: spanwatch estimate SITE.toml RECORD.csv";
    this.charts.show(stretch.channels, stretch.first, stretch.step, this.marked);
  }
}
