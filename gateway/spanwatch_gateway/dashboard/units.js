// Knows the units in which the page shows SI values. The browser remembers the user's choice.
import { offerChoice, recall } from "./preferences.js";

const FOOT = 0.3048; // m
const KIP = 4448.2216152605; // N
const SYSTEMS = {
  metric: {
    deflection: { name: "mm", factor: 1e3 },
    moment: { name: "kN m", factor: 1e-3 },
    place: { name: "m", factor: 1 },
    weight: { name: "kN", factor: 1e-3 },
    speed: { name: "km/h", factor: 3.6 },
  },
  us: {
    deflection: { name: "in", factor: 12 / FOOT },
    moment: { name: "kip ft", factor: 1 / (KIP * FOOT) },
    place: { name: "ft", factor: 1 / FOOT },
    weight: { name: "kip", factor: 1 / KIP },
    speed: { name: "mph", factor: 3600 / (5280 * FOOT) },
  },
};

const chosen = recall("units") === "us" ? "us" : "metric";
const system = SYSTEMS[chosen];

// Give the unit in which an SI unit is shown, and the factor to it.
export const inUnit = unit => ({ "N m": system.moment, N: system.weight }[unit] ?? system.deflection);

// Give the unit in which a quantity is shown, such as "speed" or "place", and the factor to it.
export const unitOf = quantity => system[quantity];

export const chosenUnits = chosen;
// The unit in which a stress is shown, and the factor to it from Pa.
export const stressUnit = chosen === "us" ? { name: "ksi", factor: (FOOT / 12) ** 2 / KIP } : { name: "MPa", factor: 1e-6 };

// Write a distance along or across the structure, which is given in m.
export const placeText = metres => `${Number((metres * system.place.factor).toFixed(2))} ${system.place.name}`;

// Make `select` the switch.
export const offerUnits = select => offerChoice(select, "units", chosen);
