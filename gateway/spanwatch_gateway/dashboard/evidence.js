// Shows the channels behind an event, or says why they are not there.
import { SECOND, element, get, post } from "./parts.js";
import { StretchView, fetchButton } from "./stretch.js";

const AROUND = 10; // s to each side of the event that are shown at first
const SENT_UNASKED = ["displacement-limit", "moment-limit", "weight-limit"];
const RECHECK = 1500; // ms, after which an event that has only just been stored has its stretch
const OFFERS = { budget: "Fetch them now, beyond the budget", expired: "Fetch them again" };

export class Evidence {
  constructor(container, mayWrite) {
    this.event = null;
    this.note = element("p", { class: "stretch-reason", role: "status" });
    this.button = fetchButton(mayWrite, () => this.ask());
    this.view = new StretchView(stretch => this.offer(OFFERS[stretch.state]));
    this.element = element("div", { class: "evidence" }, element("h3", {}, "Channels"), this.note, this.view.element);
    container.append(this.element);
    this.clear();
  }

  // Show the channels of an event as /api/events gives it.
  async show(event) {
    const isSame = this.event?.id === event.id;
    if (isSame && this.event.end === event.end && this.event.node === event.node) return;
    if (!isSame) this.clear();
    this.event = event;
    this.element.hidden = false;
    const isSentUnasked = SENT_UNASKED.includes(event.kind);
    const isFound = await this.find(event);
    if (isFound || this.event !== event) return;
    this.note.textContent = isSentUnasked
      ? "No channels were asked for: the event is from before the gateway did that."
      : "A node sends its channels unasked only for exceedances and overweight trucks.";
    this.offer(`Fetch them from node ${event.node}`);
    if (isSentUnasked) setTimeout(() => this.event === event && this.find(event), RECHECK);
  }

  // Show the event's stretch, or why it cannot be read. Give false if it has none.
  async find(event) {
    const found = await get("stretches", { event: event.id }).catch(error => error);
    if (this.event !== event) return true;
    if (found instanceof Error) this.note.textContent = `The channels cannot be read: ${found.message}`;
    else if (found.length) this.showStretch(found[0]);
    return found instanceof Error || found.length > 0;
  }

  showStretch(stretch) {
    const start = this.event.start / SECOND;
    const end = (this.event.end ?? stretch.end) / SECOND;
    this.note.textContent = "";
    this.offer(null);
    this.view.show(stretch.id, [start, end], [start - AROUND, end + AROUND]);
  }

  // Show the button that fetches the channels with this text, below the reason for it; or hide it.
  offer(text) {
    this.button.hidden = !text;
    this.button.textContent = text ?? "";
    const reason = this.view.element.hidden ? this.note : this.view.reason;
    if (reason.nextSibling !== this.button) reason.after(this.button);
  }

  async ask() {
    const event = this.event;
    const stretch = await post("stretches", { event: event.id }).catch(error => error);
    if (this.event !== event) return;
    if (stretch instanceof Error) this.note.textContent = `They cannot be fetched: ${stretch.message}`;
    else this.showStretch(stretch);
  }

  clear() {
    this.event = null;
    this.element.hidden = true;
    this.note.textContent = "";
    this.view.clear();
    this.offer(null);
  }
}
