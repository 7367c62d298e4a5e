// Says what a chart has under the cursor. Rows are as in chart.js.
import { SECOND, durationText, momentText, sizeText } from "./parts.js";

// Give the row that is nearest to a time in seconds, or undefined if the time lies beyond the rows.
function rowAt(rows, time) {
  const reach = (rows[0]?.step ?? 0) / 2;
  if (!rows.length || time < rows[0].time - reach || time > rows.at(-1).time + reach) return undefined;
  return rows.reduce((best, row) => (Math.abs(row.time - time) < Math.abs(best.time - time) ? row : best));
}

function valueText(row, unit) {
  if (!row || row.low === null) return "no data";
  const sigma = sizeText(row.sigma, unit);
  if (row.low === row.high) return `${sizeText(row.low, unit)} ± ${sigma}, ${row.quality}`;
  const quality = row.quality === "ok" ? "ok" : `some or all ${row.quality}`;
  return `${sizeText(row.low, unit)} to ${sizeText(row.high, unit)}, sigma up to ${sigma}, ${quality}`;
}

// `traces` are { name, rows }, in the SI `unit`.
export function readoutText(traces, time, unit) {
  const rows = traces.map(trace => rowAt(trace.rows, time));
  const [first] = rows;
  const when = first?.step
    ? `${durationText(first.step)} from ${momentText((first.time - first.step / 2) * SECOND)}`
    : momentText((first?.time ?? time) * SECOND, 2);
  const values = traces.map(({ name }, i) => `${name ? `${name}: ` : ""}${valueText(rows[i], unit)}`);
  return [when, ...values].join(" · ");
}
