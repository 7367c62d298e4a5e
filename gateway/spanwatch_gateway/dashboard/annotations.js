// Lists the notes that people have put on a site's times, has the charts mark them, and adds and removes them.
import { setMarks } from "./chart_marks.js";
import { NoteForm } from "./note_form.js";
import { Pager } from "./pager.js";
import { follow } from "./link.js";
import { SECOND, byId, element, get, momentText, post, redraw } from "./parts.js";
import { showPeriod } from "./period.js";
import { inputText, inputTime, isoText, zoneName } from "./times.js";

const SHOWN = 5; // notes on a page
const AROUND = 300; // s to each side of a note, to which a click on it zooms

// `usualTime` gives the time in seconds that a new note is offered, unless the user has clicked on one in the chart.
export class Annotations {
  constructor(site, mayWrite, usualTime) {
    this.site = site;
    this.mayWrite = mayWrite;
    this.all = []; // the newest first
    this.isPicked = false;
    this.time = element("input", { type: "datetime-local", step: 1, min: "1900-01-02T00:00", required: "", name: "time" });
    this.pager = new Pager(byId("note-pages"), "note-page", SHOWN);
    this.form = new NoteForm(byId("note-form"), {
      mayWrite,
      prompt: "Note, such as “bearing replaced”",
      action: "Save note",
      fields: [element("label", {}, this.time, ` ${zoneName}`)],
      send: (text, by) => this.add(text, by),
    });
    byId("add-note").addEventListener("click", () => {
      if (!this.isPicked) this.time.value = inputText(usualTime());
      this.showForm(byId("note-form").hidden);
    });
    follow(["note-page"], () => this.refresh());
  }

  // Offer this time, in seconds, for the next note.
  pick(time) {
    this.isPicked = true;
    this.time.value = inputText(time);
    if (this.mayWrite) byId("add-note").textContent = `Add a note at ${inputText(time).slice(11)}`;
  }

  showForm(isShown) {
    byId("note-form").hidden = !isShown;
    byId("add-note").setAttribute("aria-expanded", isShown);
    if (isShown) {
      this.form.note.focus();
      return;
    }
    this.isPicked = false;
    byId("add-note").textContent = "Add a note";
  }

  async add(text, by) {
    await post("annotations", { site: this.site.site, time: isoText(inputTime(this.time.value)), text, by });
    this.showForm(false);
    await this.refresh();
  }

  // A removal cannot be undone, so it takes a second click.
  async remove(note, button) {
    if (button.textContent === "Remove") {
      button.textContent = "Remove for good?";
      return;
    }
    try {
      await post("annotations/remove", { id: note.id });
    } catch (error) {
      button.textContent = `Not removed: ${error.message}`;
      return;
    }
    await this.refresh();
  }

  async refresh() {
    const all = await get("annotations", { site: this.site.site }).catch(() => this.all);
    this.all = all.toSorted((a, b) => b.time - a.time);
    setMarks(this.all.map(note => ({ time: note.time / SECOND, text: note.text })));
    const page = await this.pager.fetch(({ offset, limit }) => ({ total: all.length, notes: this.all.slice(offset, offset + limit) }));
    redraw(byId("notes"), page.notes.map(note => this.row(note)));
    this.pager.show(page);
  }

  row(note) {
    const zoom = () => showPeriod([note.time / SECOND - AROUND, note.time / SECOND + AROUND]);
    const remove = element("button", { class: "plain", click: event => this.remove(note, event.target) }, "Remove");
    return element("li", { "data-id": note.id },
      element("button", { class: "plain", click: zoom }, momentText(note.time)),
      element("span", {}, note.text),
      element("small", { title: `written ${momentText(note.written)}` }, note.by ? `by ${note.by}` : ""),
      this.mayWrite ? remove : "",
    );
  }
}
