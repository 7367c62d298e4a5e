// Keeps the structure's newest deflected shape, and reads it at any place. All lengths are in m.
// A reading is { value, quality }, or null where the shape does not reach.

const FRESH = 2000; // ms after which a shape is too old to show
const SCALE_DECAY = 0.9995; // at each shape, so that the scale shrinks slowly after a heavy vehicle
const SAME_PLACE = 1e-6; // m, which allows for rounding in a sum of spans

// Read on a straight line between the neighbours of `at`, among items that rise by their `key`.
// Beyond the first and the last, the line is carried on. `read` gives an item's own reading.
function interpolate(items, key, at, read) {
  const same = items.find(item => Math.abs(item[key] - at) < SAME_PLACE);
  if (same) return read(same);
  if (items.length < 2) return null;
  const next = items.findIndex(item => item[key] > at);
  const index = next < 0 ? items.length - 1 : Math.max(next, 1);
  const share = (at - items[index - 1][key]) / (items[index][key] - items[index - 1][key]);
  const before = read(items[index - 1]);
  const after = read(items[index]);
  if (!before || !after) return null;
  return {
    value: before.value + (after.value - before.value) * share,
    quality: `${before.quality}+${after.quality}`,
  };
}

function readAlong(stations, x) {
  if (x < stations[0].x - SAME_PLACE || x > stations.at(-1).x + SAME_PLACE) return null;
  return interpolate(stations, "x", x, ({ value, quality }) => ({ value, quality }));
}

export class Shape {
  constructor() {
    this.received = []; // { y, stations } for each line of stations along the structure, in order of y
    this.receivedAt = 0; // ms
    this.largest = 0; // the largest recent deflection, which sets the scale
  }

  // Take the stream's stations, which are { x, y, value, quality } in order of y and then of x.
  take(stations) {
    const ys = [...new Set(stations.map(station => station.y))];
    this.received = ys.map(y => ({ y, stations: stations.filter(station => station.y === y) }));
    this.receivedAt = performance.now();
    this.largest = Math.max(this.largest * SCALE_DECAY, ...stations.map(station => Math.abs(station.value)));
  }

  // Give the lines of stations, or none if they are too old.
  get lines() {
    return performance.now() - this.receivedAt < FRESH ? this.received : [];
  }

  // Give the deflection that is drawn at full height: the next round number above the largest.
  get scale() {
    const decade = 10 ** Math.floor(Math.log10(this.largest || 1e-3));
    return decade * [1, 2, 5, 10].find(step => step * decade >= this.largest);
  }

  // Give the reading at a place. A `y` of null stands for the only line of a structure that is no deck.
  at(x, y) {
    const { lines } = this;
    if (y === null) return lines.length ? readAlong(lines[0].stations, x) : null;
    return interpolate(lines.filter(line => line.y !== null), "y", y, line => readAlong(line.stations, x));
  }

  // Give { x, value, quality } along a girder. A large deck has stations on only some, and the rest lie between them.
  along(y) {
    const { lines } = this;
    if (y === null) return lines[0]?.stations ?? [];
    const places = (lines.find(line => line.y === y) ?? lines.at(-1))?.stations ?? [];
    return places.map(({ x }) => ({ x, ...this.at(x, y) })).filter(station => "value" in station);
  }
}
