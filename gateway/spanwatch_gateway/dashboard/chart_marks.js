// Marks people's notes on every chart whose axis is time.

const COLOUR = "#4a5560";
const LONGEST_LABEL = 40; // characters; the list of notes has the rest
const WIDEST_LABEL = 0.45; // share of the plot's width, so that a label fits on one side of its mark
const LABEL_GAP = 4; // px between a mark and its label
const charts = new Set();
let marks = []; // each is { time, text }, with the time in seconds, the earliest first

export function setMarks(next) {
  const sorted = next.toSorted((a, b) => a.time - b.time);
  if (JSON.stringify(sorted) === JSON.stringify(marks)) return;
  marks = sorted;
  for (const chart of charts) chart.redraw(false);
}

export const marksBetween = (start, end) => marks.filter(mark => start <= mark.time && mark.time <= end);

function shortened(ctx, text, width) {
  let letters = [...text].slice(0, LONGEST_LABEL);
  while (letters.length && ctx.measureText(letters.join("")).width > width) letters = letters.slice(0, -1);
  const start = letters.join("");
  return start === text ? text : `${start}…`;
}

// A label that would cover the one before it is left out. Near the right edge, a label goes to the left of its mark.
function draw(chart) {
  const { ctx, bbox } = chart;
  const { min, max } = chart.scales.x;
  const shown = min === null ? [] : marksBetween(min, max);
  const gap = LABEL_GAP * devicePixelRatio;
  let taken = bbox.left; // up to where there are labels
  ctx.save();
  ctx.font = `${12 * devicePixelRatio}px system-ui, sans-serif`;
  ctx.textAlign = "left";
  ctx.textBaseline = "top";
  ctx.fillStyle = COLOUR;
  for (const { time, text } of shown) {
    const x = chart.valToPos(time, "x", true);
    ctx.fillRect(x, bbox.top, devicePixelRatio, bbox.height);
    const label = shortened(ctx, text, bbox.width * WIDEST_LABEL);
    const { width } = ctx.measureText(label);
    const left = x + gap + width < bbox.left + bbox.width ? x + gap : x - gap - width;
    if (left < taken) continue;
    ctx.fillText(label, left, bbox.top);
    taken = left + width + gap;
  }
  ctx.restore();
  chart.root.dataset.notes = shown.length;
}

// This is a plugin for uPlot.
export const MARKS = {
  hooks: { init: chart => charts.add(chart), draw, destroy: chart => charts.delete(chart) },
};
