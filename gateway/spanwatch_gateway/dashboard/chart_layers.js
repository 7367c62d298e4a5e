// Draws what uPlot's own series do not: gaps, levels, compared points, and the marks of flagged bins.
// Rows are as in chart.js.
import { styleOf } from "./parts.js";

export const STROKES = { measured: "#1f6fb2", inferred: "#e08214", weak: "#8e6bb8", inconsistent: "#c0392b" };
const FLAG_SIZE = 5; // px: the width and height of a flagged bin's mark

// Call `draw` with the chart's canvas, of which it can change only the plot's area.
function within({ ctx, bbox }, draw) {
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  draw(ctx, bbox);
  ctx.restore();
}

export function shadeGaps(chart, rows, [start, end]) {
  const x = time => chart.valToPos(time, "x", true);
  within(chart, (ctx, bbox) => {
    ctx.fillStyle = "#e4e7ea";
    const shade = (from, to) => ctx.fillRect(x(from), bbox.top, Math.max(x(to) - x(from), 0), bbox.height);
    let lastValueTime = start;
    let inGap = true;
    for (const row of rows) {
      if (row.low !== null && inGap) shade(lastValueTime, row.time - (row.step ?? 0) / 2);
      inGap = row.low === null;
      if (!inGap) lastValueTime = row.time + (row.step ?? 0) / 2;
    }
    if (inGap) shade(lastValueTime, end);
  });
}

// Draw a level of this size, in the unit shown, on both sides of zero.
export function drawLevel(chart, { size, stroke }) {
  within(chart, (ctx, bbox) => {
    ctx.strokeStyle = stroke;
    ctx.lineWidth = 2 * devicePixelRatio;
    ctx.setLineDash([2 * devicePixelRatio, 3 * devicePixelRatio]);
    ctx.beginPath();
    for (const level of [size, -size]) {
      ctx.moveTo(bbox.left, chart.valToPos(level, "y", true));
      ctx.lineTo(bbox.left + bbox.width, chart.valToPos(level, "y", true));
    }
    ctx.stroke();
  });
}

// Draw a compared point's lows and highs in its colour, and dashed where `kindOf` a row is not "measured".
export function drawCompared(chart, { rows, colour }, factor, kindOf) {
  const solid = new Path2D();
  const dashed = new Path2D();
  for (const edge of rows.some(row => row.low !== row.high && row.low !== null) ? ["low", "high"] : ["low"]) {
    const place = row => [chart.valToPos(row.time, "x", true), chart.valToPos(row[edge] * factor, "y", true)];
    let last = null; // the path that reaches the row before
    rows.forEach((row, i) => {
      const isJoined = i > 0 && row.low !== null && rows[i - 1].low !== null;
      const path = kindOf(row) === "measured" ? solid : dashed;
      if (isJoined && path !== last) path.moveTo(...place(rows[i - 1]));
      if (isJoined) path.lineTo(...place(row));
      last = isJoined ? path : null;
    });
  }
  within(chart, ctx => {
    ctx.strokeStyle = colour;
    ctx.lineWidth = 1.2 * devicePixelRatio;
    ctx.setLineDash([]);
    ctx.stroke(solid);
    ctx.setLineDash([4 * devicePixelRatio, 3 * devicePixelRatio]);
    ctx.stroke(dashed);
  });
}

// Put a small mark under each of these bins, in the colour of its flag.
export function markFlags(chart, rows) {
  const size = FLAG_SIZE * devicePixelRatio;
  within(chart, (ctx, bbox) => {
    for (const row of rows) {
      ctx.fillStyle = STROKES[styleOf(row.quality)];
      ctx.fillRect(chart.valToPos(row.time, "x", true) - size / 2, bbox.top + bbox.height - size, size, size);
    }
  });
}
