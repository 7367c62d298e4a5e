// Shows what the gauges' cycles do to the structure: a histogram of stress range, and each detail's life.
import { follow, go, linked } from "./link.js";
import { byId, durationText, element, get } from "./parts.js";
import { chosenUnits, stressUnit } from "./units.js";

const STEEL = 200e9; // Pa, the modulus for a gauge at which no detail is named
const BARS = 40;
const HEIGHT = 200; // px
const MARGINS = { left: 52, right: 12, top: 10, bottom: 38 }; // px around the bars
const TICK_SPACING = 70; // px between labels of stress, at least
const HEADROOM = 1.08; // times the largest range, up to which the axis reaches
const THRESHOLD_IN_VIEW = 0.3; // share of the threshold that the ranges must reach for it to be drawn
const LEAST_COUNT = 0.3; // at the foot of the logarithmic axis, so that half a cycle has a bar
const BRISK_UNTIL = 600; // s observed, before which the page asks at every poll
const SLOW_POLLS = 12; // polls between requests after that, as nodes then report every few minutes

const numberText = value => Number(value.toPrecision(3)).toLocaleString("en", { maximumSignificantDigits: 3 });
const damageText = value => (value && value < 1e-3 ? value.toExponential(2) : numberText(value));
const stressText = pascals => `${numberText(pascals * stressUnit.factor)} ${stressUnit.name}`;
const label = (x, y, text, attributes = {}) => element("svg:text", { x, y, ...attributes }, text);

// Give the least of 1, 2 or 5 times a power of ten that is no smaller than `least`.
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map(each => each * power).find(step => step >= least);
}

// Give the bars of a gauge's histogram, and their width, for stresses from 0 to `top`. Stresses are in Pa.
function bars(gauge, perStrain, top, cutOff) {
  let width = top / BARS;
  if (cutOff >= width) width = cutOff / Math.round(cutOff / width); // so that no bar lies across the cut-off
  const counts = new Array(Math.ceil(top / width)).fill(0);
  gauge.ranges.forEach((range, i) => { counts[Math.floor(range * perStrain / width)] += gauge.counts[i]; });
  return { counts, width };
}

// Draw a gauge's cycles against stress range: at a detail, or without one as if the gauge were on steel.
function drawHistogram(svg, gauge, detail) {
  const perStrain = detail?.stress_per_strain ?? STEEL;
  const cutOff = detail?.cut_off ?? 0;
  const largest = perStrain * Math.max(gauge.largest, gauge.gate, 1e-6);
  const showsThreshold = detail && largest >= THRESHOLD_IN_VIEW * detail.threshold;
  const top = HEADROOM * Math.max(largest, showsThreshold ? detail.threshold : 0);
  const { counts, width } = bars(gauge, perStrain, top, cutOff);
  const most = Math.max(10, 2 * Math.max(...counts));
  const right = svg.clientWidth - MARGINS.right;
  const foot = HEIGHT - MARGINS.bottom;
  const x = stress => MARGINS.left + (right - MARGINS.left) * stress / (counts.length * width);
  const y = count => foot - (foot - MARGINS.top) * Math.log(count / LEAST_COUNT) / Math.log(most / LEAST_COUNT);

  const parts = [];
  for (let count = 1; count <= most; count *= 10) {
    parts.push(element("svg:line", { class: "grid", x1: MARGINS.left, x2: right, y1: y(count), y2: y(count) }));
    parts.push(label(MARGINS.left - 5, y(count) + 4, count.toLocaleString("en", { notation: "compact" }), { class: "count" }));
  }
  const step = roundStep(top * stressUnit.factor * TICK_SPACING / Math.max(right - MARGINS.left, TICK_SPACING));
  for (let tick = 0; tick * step <= top * stressUnit.factor; tick += 1) {
    parts.push(label(x(tick * step / stressUnit.factor), foot + 15, numberText(tick * step)));
  }
  parts.push(label((MARGINS.left + right) / 2, HEIGHT - 5, `stress range [${stressUnit.name}]`));
  parts.push(label(-foot / 2, 11, "cycles", { transform: "rotate(-90)" }));
  counts.forEach((count, i) => {
    if (!count) return;
    const place = { x: x(i * width), y: y(count), width: 0.9 * (x(width) - x(0)), height: foot - y(count) };
    const title = `${count.toLocaleString("en")} from ${stressText(i * width)} to ${stressText((i + 1) * width)}`;
    const style = (i + 0.5) * width > cutOff ? "counts" : "harmless";
    parts.push(element("svg:rect", { class: style, ...place }, element("svg:title", {}, title)));
  });
  if (showsThreshold) {
    const at = x(detail.threshold);
    parts.push(element("svg:line", { class: "threshold", x1: at, x2: at, y1: MARGINS.top, y2: foot }));
    parts.push(label(at - 5, MARGINS.top + 10, "threshold", { class: "threshold" }));
  }
  svg.replaceChildren(...parts);
}

function detailRow(detail) {
  const cell = (text, style = "number") => element("td", { class: style }, text);
  const counted = `${detail.cycles.toLocaleString("en")} above ${stressText(detail.cut_off)}`;
  return element("tr", {},
    cell(detail.name, ""),
    cell(detail.life, detail.is_short ? "weak" : ""),
    cell(detail.category, ""),
    cell(detail.effective_range ? stressText(detail.effective_range) : "–"),
    cell(detail.observed ? counted : "–"),
    cell(detail.observed ? numberText(detail.cycles_a_day) : "–"),
    cell(detail.observed ? damageText(detail.damage) : "–"),
    cell(detail.observed ? durationText(detail.observed) : "–"),
  );
}

export class Fatigue {
  constructor(site) {
    this.site = site;
    this.answer = { gauges: [], details: [] };
    this.skipped = 0; // polls since the last request
    byId("fatigue-choice").addEventListener("change", ({ target }) => go({ fatigue: target.value }));
    follow(["fatigue"], () => this.draw());
    new ResizeObserver(() => this.draw()).observe(byId("stress-ranges"));
    this.poll();
  }

  async poll() {
    const isSettled = this.answer.gauges.some(gauge => gauge.observed > BRISK_UNTIL);
    this.skipped += 1;
    if (isSettled && this.skipped < SLOW_POLLS) return;
    this.skipped = 0;
    const answer = await get("fatigue", { site: this.site.site, units: chosenUnits }).catch(() => null);
    if (!answer) return;
    this.answer = answer;
    byId("fatigue").hidden = !answer.gauges.length && !answer.details.length;
    byId("details").hidden = !answer.details.length;
    byId("detail-rows").replaceChildren(...answer.details.map(detailRow));
    this.offerChoices();
    this.draw();
  }

  // List the details, and then the gauges with the most strained first.
  offerChoices() {
    const select = byId("fatigue-choice");
    const gauges = this.answer.gauges.toSorted((a, b) => b.largest - a.largest);
    const choices = [
      ...this.answer.details.map(detail => `detail ${detail.name}`),
      ...gauges.map(gauge => `gauge ${gauge.channel}`),
    ];
    const offered = [...select.options].map(option => option.value);
    if (choices.length === offered.length && choices.every(choice => offered.includes(choice))) return;
    select.replaceChildren(...choices.map(choice => element("option", { value: choice }, choice)));
  }

  draw() {
    const select = byId("fatigue-choice");
    select.selectedIndex = Math.max([...select.options].findIndex(option => option.value === linked("fatigue")), 0);
    const chosen = select.value;
    const detail = this.answer.details.find(each => `detail ${each.name}` === chosen);
    const gauge = detail ? detail.histogram : this.answer.gauges.find(each => `gauge ${each.channel}` === chosen);
    const svg = byId("stress-ranges");
    if (gauge && svg.clientWidth > MARGINS.left + MARGINS.right) drawHistogram(svg, gauge, detail);
    else svg.replaceChildren();
    const basis = detail ? "grey ranges are too small to count" : `taken as steel of ${stressText(STEEL)}`;
    byId("fatigue-note").textContent = gauge ? `${durationText(gauge.observed)} observed; ${basis}` : "";
    byId("assumptions").replaceChildren(
      ...(detail?.cautions ?? []).map(line => element("li", { class: "weak" }, line)),
      ...(detail?.assumptions ?? []).map(line => element("li", {}, line)),
    );
  }
}
