// This form takes a note and its writer's name, for an alarm or for a time. The browser remembers the name.
import { element } from "./parts.js";
import { recall, remember } from "./preferences.js";

const READ_ONLY = "This browser's token may only read. To acknowledge alarms or write notes, open the page with one that may write.";

// `send` is given the note and the name, and throws if the gateway refuses them. If it gives a text, that is shown as
// what remains to be done, and the note is kept for it. `fields` go before the note.
export class NoteForm {
  constructor(holder, { mayWrite, prompt, action, send, fields = [] }) {
    this.send = send;
    this.note = element("input", { name: "note", required: "", placeholder: prompt, "aria-label": prompt, autocomplete: "off" });
    this.name = element("input", { name: "by", placeholder: "Your name", "aria-label": "Your name", value: recall("name") });
    this.button = element("button", { class: "primary" }, action);
    this.fields = element("fieldset", {}, ...fields, this.note, this.name, this.button);
    this.fields.disabled = !mayWrite;
    this.problem = element("p", { class: mayWrite ? "bad" : "unknown", role: "alert" }, mayWrite ? "" : READ_ONLY);
    const focusin = () => { this.name.value ||= recall("name"); }; // it may have been given in another form meanwhile
    holder.append(element("form", { class: "note-form", submit: event => this.submit(event), focusin }, this.fields, this.problem));
  }

  // Tell whether someone has begun with a note.
  get isInUse() {
    return Boolean(this.note.value) || this.fields.contains(document.activeElement);
  }

  say(text) {
    this.problem.textContent = text;
  }

  clear() {
    this.note.value = "";
    if (!this.fields.disabled) this.say("");
  }

  async submit(event) {
    event.preventDefault();
    remember("name", this.name.value);
    this.fields.disabled = true;
    this.problem.textContent = "";
    try {
      const remaining = await this.send(this.note.value, this.name.value);
      if (remaining) this.say(remaining);
      else this.note.value = "";
    } catch (error) {
      this.problem.textContent = error.status ? `Not saved: ${error.message}` : "The gateway did not answer, so this may not be saved.";
    }
    this.fields.disabled = false;
  }
}
