// Fetches a site's report at the press of a button, and says what went wrong if the gateway cannot make it.
import { byId, element, request } from "./parts.js";
import { linkedPeriod, periodQuery } from "./period.js";
import { chosenUnits } from "./units.js";

const SAVING = 60_000; // ms that the browser gets to save a file, before its memory is freed

function fileName(response) {
  const header = response.headers.get("Content-Disposition") ?? "";
  const encoded = header.match(/filename\*=UTF-8''(\S+)/)?.[1]; // which only a name beyond ASCII has
  if (encoded) return decodeURIComponent(encoded);
  return header.match(/filename="([^"]+)"/)?.[1] ?? "report.html";
}

// The report is of the chart's period. With the live chart, it is of the report's own default period.
export function offerReport(site) {
  const button = byId("report");
  button.addEventListener("click", async () => {
    button.disabled = true;
    byId("report-state").textContent = "Making the report …";
    try {
      const response = await request("report", { site: site.site, ...periodQuery(linkedPeriod()), units: chosenUnits });
      const href = URL.createObjectURL(await response.blob());
      element("a", { href, download: fileName(response) }).click();
      setTimeout(() => URL.revokeObjectURL(href), SAVING);
      byId("report-state").textContent = "";
    } catch (error) {
      byId("report-state").textContent = `No report: ${error.message}`;
    }
    button.disabled = false;
  });
}
