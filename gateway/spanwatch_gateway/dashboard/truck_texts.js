// Writes a row of /api/vehicles as people read it.
import { inUnit, unitOf } from "./units.js";

const OF_THE_SITE = ["ok", "relative", "unverified"]; // flags that describe the installation, and not the truck

export const isWellWeighed = truck => truck.quality.split("+").every(flag => OF_THE_SITE.includes(flag));

// Give a weight and its sigma. A relative one is a multiple of the median truck, and has "×" for its unit.
export function weightText(truck) {
  if (truck.gross === null) return `${truck.relative.toFixed(2)} ± ${truck.relative_sigma.toFixed(2)} ×`;
  const { name, factor } = inUnit("N");
  const rounded = force => (force * factor).toFixed(name === "kN" ? 0 : 1);
  return `${rounded(truck.gross)}${truck.sigma === null ? "" : ` ± ${rounded(truck.sigma)}`} ${name}`;
}

// Give the speed in the unit that is shown, after an arrow that points as the truck went along the elevation.
export function speedText(truck) {
  if (truck.speed === null) return "–";
  return `${truck.speed < 0 ? "←" : "→"} ${Math.round(Math.abs(truck.speed) * unitOf("speed").factor)}`;
}

export const laneName = lane => (lane ? `lane ${lane}` : "no lane");

// Give a truck in one line.
export function truckText(truck) {
  const parts = [truck.gross === null ? `${weightText(truck)} median` : weightText(truck)];
  if (truck.lane) parts.push(laneName(truck.lane));
  if (!isWellWeighed(truck)) parts.push(truck.quality);
  return parts.join(", ");
}
