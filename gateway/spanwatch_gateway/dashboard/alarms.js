// Lists the open alarms, or those that were acknowledged, and acknowledges the ones that the user ticks.
// Open alarms of one cause share a row, so that a flapping link cannot push an exceedance off the page.
import { eventLink, ratioText } from "./event_texts.js";
import { follow, go, linkTo, linked } from "./link.js";
import { NoteForm } from "./note_form.js";
import { Pager } from "./pager.js";
import { SECOND, byId, durationText, element, get, momentText, post, redraw, sizeText } from "./parts.js";

const SHOWN = 10; // alarms on a page
const GONE = "A row that you ticked has changed or gone, and is no longer ticked. Look at the list again.";
const STILL_OPEN = "What has come or grown worse since you ticked it stays open. Look at it, and tick it again.";

// Give a paragraph for each acknowledgement of an alarm. It opens again if it grows worse, so it may have several.
export function acknowledgementLines({ earlier, acknowledged }) {
  const text = ({ time, by, note }) => `Acknowledged${by ? ` by ${by}` : ""}, ${momentText(time)}: ${note}`;
  const lines = earlier.map(each => element("p", { class: "unknown" }, `Earlier – ${text(each)}`));
  return acknowledged ? [...lines, element("p", {}, text(acknowledged))] : lines;
}

function factsOf(alarm) {
  const facts = [momentText(alarm.start), alarm.end ? `lasted ${durationText((alarm.end - alarm.start) / SECOND)}` : "not ended"];
  if (alarm.peak) {
    const share = alarm.limit ? `, ${ratioText(alarm.peak / alarm.limit)} of ${sizeText(alarm.limit, alarm.unit)}` : "";
    facts.unshift(sizeText(alarm.peak, alarm.unit) + share);
  }
  if (alarm.alike > 1) facts.unshift(`${alarm.alike} like this`);
  return facts.join(" · ");
}

// `site` is a name, or "" for all sites. `onChange` is called when some have been acknowledged.
export class Alarms {
  constructor(site, mayWrite, onChange) {
    this.site = site;
    this.mayWrite = mayWrite;
    this.onChange = onChange;
    this.shown = []; // the alarms on the page
    this.through = 0; // the number of the newest alarm that those rows stand for
    this.ticked = new Map(); // by id, the `through` and `alike` that a row had when it was ticked
    this.lastRequest = 0; // its number, by which an overtaken answer is dropped
    this.pager = new Pager(byId("alarm-pages"), "alarm-page", SHOWN);
    this.form = new NoteForm(byId("alarm-form"), {
      mayWrite,
      prompt: "What was found or done",
      action: "Acknowledge",
      send: (note, by) => this.acknowledge(note, by),
    });
    byId("open-alarms").addEventListener("click", () => go({ alarms: "", "alarm-page": "" }));
    byId("acknowledged-alarms").addEventListener("click", () => go({ alarms: "acknowledged", "alarm-page": "" }));
    byId("all-alarms").disabled = !mayWrite;
    byId("all-alarms").addEventListener("change", event => this.tick(this.shown, event.target.checked));
    follow(["alarms", "alarm-page"], () => {
      this.ticked.clear();
      this.refresh();
    });
  }

  async refresh() {
    const isOpen = linked("alarms") !== "acknowledged";
    this.lastRequest += 1;
    const request = this.lastRequest;
    const ask = page => get("alarms", { site: this.site, open: Number(isOpen), group: Number(isOpen), ...page });
    const answer = await this.pager.fetch(ask).catch(error => ({ error }));
    if (request !== this.lastRequest) return;
    byId("alarm-note").className = answer.error ? "bad" : "";
    if (answer.error) {
      byId("alarm-note").textContent = `cannot be read: ${answer.error.message}`;
      return;
    }
    this.shown = answer.alarms;
    this.through = answer.through;
    const gone = [...this.ticked.keys()].filter(id => !this.shown.some(alarm => alarm.id === id));
    for (const id of gone) this.ticked.delete(id);
    if (gone.length) this.form.say(GONE);
    byId("open-alarms").setAttribute("aria-pressed", isOpen);
    byId("acknowledged-alarms").setAttribute("aria-pressed", !isOpen);
    byId("alarm-note").textContent = answer.total ? "" : `none ${isOpen ? "open" : "acknowledged"}`;
    byId("alarm-form").hidden = !isOpen || !answer.total;
    redraw(byId("alarm-rows"), this.shown.map(alarm => this.row(alarm)));
    this.pager.show(answer);
    this.showTicks();
  }

  row(alarm) {
    const text = element("div", {},
      alarm.site ? element("a", { class: "site", href: linkTo({ site: alarm.site }) }, alarm.site) : "",
      element("b", { class: alarm.level }, alarm.event ? eventLink(alarm.site, alarm.event, alarm.text) : alarm.text),
      element("small", {}, factsOf(alarm)),
    );
    text.append(...acknowledgementLines(alarm));
    if (alarm.acknowledged) return element("li", {}, text);
    const change = event => this.tick([alarm], event.target.checked);
    const box = element("input", { type: "checkbox", value: alarm.id, "aria-label": `Choose: ${alarm.text}`, change });
    box.disabled = !this.mayWrite;
    return element("li", {}, box, text);
  }

  // A tick stands for what its row showed at that moment, whatever comes later.
  tick(alarms, isTicked) {
    for (const { id, alike } of alarms) {
      if (!isTicked) this.ticked.delete(id);
      else if (!this.ticked.has(id)) this.ticked.set(id, { through: this.through, alike });
    }
    this.showTicks();
  }

  showTicks() {
    const count = [...this.ticked.values()].reduce((sum, { alike }) => sum + alike, 0);
    for (const box of byId("alarm-rows").querySelectorAll("input")) box.checked = this.ticked.has(box.value);
    byId("all-alarms").checked = count > 0 && this.ticked.size === this.shown.length;
    this.form.button.disabled = !count;
    this.form.button.textContent = count ? `Acknowledge ${count}` : "Acknowledge";
  }

  // Rows that were ticked in different states of the list each go with their own.
  async acknowledge(note, by) {
    const ticked = [...this.ticked];
    let isUnseenOpen = false;
    for (const through of new Set(ticked.map(([, tick]) => tick.through))) {
      const ids = ticked.filter(([, tick]) => tick.through === through).map(([id]) => id);
      const { unseen } = await post("acknowledge", { ids, through, alike: true, note, by });
      for (const id of ids) this.ticked.delete(id);
      isUnseenOpen ||= unseen > 0;
    }
    this.onChange();
    await this.refresh();
    this.form.say("");
    return isUnseenOpen ? STILL_OPEN : "";
  }
}
