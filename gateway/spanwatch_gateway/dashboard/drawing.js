// The elevation and the cross-section share these, so that they show a deflection at the same scale and in one style.
import { element } from "./parts.js";

export const REST = 62; // px from the top to the deck at rest
const MARGIN = 14; // px to each side
const REACH = 38; // px that a deflection of the full scale moves it
const NAME_ROWS = [11, 24]; // px from the top to the points' names; the second row takes those that the first has no room for
const NAME_GAP = 8; // px between two names, at least
const LONGEST_NAME = 16; // characters of a point's name that are drawn
const STYLED_FLAGS = ["inconsistent", "inferred", "unverified"]; // the worst first

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = "12px system-ui, sans-serif"; // as in the style sheet

// Give a function from a place in m to px from the left, which spreads [from, to] over the width of `svg`.
export function horizontal(svg, [from, to]) {
  const width = svg.clientWidth - 2 * MARGIN;
  return place => MARGIN + width * (to > from ? (place - from) / (to - from) : 0.5);
}

// Give a function from a deflection in m to px from the top.
export function vertical(shape) {
  const { scale } = shape;
  return value => REST - REACH * value / scale;
}

export const restLine = (left, right) => element("svg:line", { class: "rest", x1: left, x2: right, y1: REST, y2: REST });

// Join corners, which are { left, top, quality } in px. A piece is drawn by the worst flag of its ends.
export function deckLine(corners) {
  return corners.slice(1).map((end, i) => {
    const start = corners[i];
    const flag = STYLED_FLAGS.find(each => start.quality.includes(each) || end.quality.includes(each));
    const style = flag ? `deck ${flag}` : "deck";
    return element("svg:line", { class: style, x1: start.left, y1: start.top, x2: end.left, y2: end.top });
  });
}

export function pointMark(point, left, top) {
  return element("svg:circle", { class: "point", cx: left, cy: top, r: 4 }, element("svg:title", {}, point.name));
}

// Write each point's name above it, moved in from the edges of `svg`. `leftOf` gives a point's place in px.
// A name that would cover an earlier one goes a row lower, and is left out if there is no room there either.
export function pointNames(svg, points, leftOf) {
  const names = [];
  for (const point of points) {
    const text = point.name.length > LONGEST_NAME ? `${point.name.slice(0, LONGEST_NAME - 1)}…` : point.name;
    const half = ruler.measureText(text).width / 2;
    const middle = Math.min(Math.max(leftOf(point), half), svg.clientWidth - half);
    const covers = other => Math.abs(other.middle - middle) < other.half + half + NAME_GAP;
    const top = NAME_ROWS.find(row => !names.some(other => other.top === row && covers(other)));
    if (top) names.push({ text, half, middle, top });
  }
  return names.map(({ text, middle, top }) => element("svg:text", { x: middle, y: top }, text));
}
