// Lets the user choose what is shown of a deck: the girder of the elevation, and the place of the cross-section.
import { amend, follow, go, linked } from "./link.js";
import { byId, element } from "./parts.js";
import { placeText } from "./units.js";

const ELSEWHERE = ""; // the value of the option that stands for a place which is no point's

export class Deck {
  constructor(site) {
    this.girders = site.girders; // the y of each, in m
    this.points = site.points.filter(point => point.x !== null);
    this.length = site.spans.reduce((sum, span) => sum + span); // m
    this.girder = this.girders[0]; // the y of the chosen one
    this.cut = this.length / 2; // the x of the cross-section, in m
    this.point = null; // the point through which it was laid, if any
    this.buttons = this.girders.map((y, i) => element("button", {
      "aria-label": `Girder ${i + 1}, at y = ${placeText(y)}`,
      click: () => go({ girder: i + 1 }),
    }, `${i + 1}`));
    byId("girders").append(...this.buttons);
    byId("cut-point").append(
      ...this.points.map((point, i) => element("option", { value: i }, point.name)),
      element("option", { value: ELSEWHERE, disabled: "" }, "another place"),
    );
    byId("cut-point").addEventListener("change", ({ target }) => go({ section: this.points[target.value].name, x: "", girder: "" }));
    byId("cut-place").max = this.length;
    byId("cut-place").addEventListener("input", ({ target }) => this.choosePlace(target.valueAsNumber));
    byId("cut-place").addEventListener("change", () => amend({ x: this.cut.toFixed(2), girder: this.girders.indexOf(this.girder) + 1 }));
    byId("cut-note").textContent = site.skew ? `parallel to the supports; skew ${site.skew}°` : "";
    byId("bridge").classList.add("has-deck");
    follow(["section", "x", "girder"], () => this.showLinked());
  }

  // The cross-section lies at the linked `x`, or else through a point. That point's girder is shown unless another is linked.
  showLinked() {
    const usual = this.points.find(point => Object.keys(point.limits).length) ?? this.points[0];
    const point = this.points.find(each => each.name === linked("section")) ?? usual;
    const x = Number.parseFloat(linked("x"));
    const isElsewhere = x >= 0 && x <= this.length;
    this.point = isElsewhere ? null : point;
    this.cut = isElsewhere ? x : point?.x ?? this.length / 2;
    this.girder = this.girders[linked("girder") - 1] ?? (point ? this.girderOf(point) : this.girders[0]);
    this.showChoice();
  }

  // Give the y of the girder that is nearest to a point or a sensor.
  girderOf({ y }) {
    return this.girders.reduce((nearest, each) => (Math.abs(each - y) < Math.abs(nearest - y) ? each : nearest));
  }

  // Give the points on the chosen girder. The chosen point comes first, so that there is always room for its name.
  get pointsOnGirder() {
    const onGirder = this.points.filter(point => this.girderOf(point) === this.girder);
    return [...onGirder.filter(point => point === this.point), ...onGirder.filter(point => point !== this.point)];
  }

  choosePlace(x) {
    this.point = null;
    this.cut = x;
    this.showChoice();
  }

  showChoice() {
    this.buttons.forEach((button, i) => button.setAttribute("aria-pressed", this.girders[i] === this.girder));
    byId("girder-y").textContent = `y = ${placeText(this.girder)}`;
    byId("cut-point").value = this.point ? this.points.indexOf(this.point) : ELSEWHERE;
    byId("cut-place").value = this.cut;
    byId("cut-place").setAttribute("aria-valuetext", placeText(this.cut));
    byId("cut-x").textContent = `x = ${placeText(this.cut)}`;
  }
}
