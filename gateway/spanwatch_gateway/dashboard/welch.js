// Estimates a spectrum by Welch's method: the mean over Hann-windowed segments, which overlap by half or more.
// No segment reaches across a gap, and no gap is filled.

export const SHORTEST_SEGMENT = 64; // samples, below which a spectrum would say nothing
const LONGEST_SEGMENT = 4096; // samples; at 100 Hz that resolves 0.025 Hz
const LEAST_USED = 0.9; // share of the samples; segments are shortened until that many lie in stretches that hold one

const sum = list => list.reduce((total, each) => total + each, 0);

// Give the discrete Fourier transform as { re, im }. The length is a power of two.
function transform(values) {
  const count = values.length;
  if (count === 1) return { re: [values[0]], im: [0] };
  const even = transform(values.filter((_, i) => i % 2 === 0));
  const odd = transform(values.filter((_, i) => i % 2 === 1));
  const re = new Array(count);
  const im = new Array(count);
  for (let k = 0; k < count / 2; k += 1) {
    const angle = -2 * Math.PI * k / count;
    const turnedRe = Math.cos(angle) * odd.re[k] - Math.sin(angle) * odd.im[k];
    const turnedIm = Math.cos(angle) * odd.im[k] + Math.sin(angle) * odd.re[k];
    re[k] = even.re[k] + turnedRe;
    im[k] = even.im[k] + turnedIm;
    re[k + count / 2] = even.re[k] - turnedRe;
    im[k + count / 2] = even.im[k] - turnedIm;
  }
  return { re, im };
}

// Cut values at each null.
function stretchesOf(values) {
  const stretches = [[]];
  for (const value of values) {
    if (value !== null) stretches.at(-1).push(value);
    else if (stretches.at(-1).length) stretches.push([]);
  }
  return stretches;
}

// Give segments that are spread evenly from the first value of a stretch to its last.
function segmentsOf(stretch, length) {
  const spare = stretch.length - length;
  const steps = Math.ceil(spare / (length / 2));
  const starts = Array.from({ length: steps + 1 }, (_, i) => (steps ? Math.round(i * spare / steps) : 0));
  return starts.map(start => stretch.slice(start, start + length));
}

// Give the spectrum of values at `rate` Hz, which have null for a gap; or null if no stretch is long enough.
// It has the `frequencies` above zero in Hz, and their one-sided amplitude `densities` in the values' unit over √Hz.
// It also has the number of `segments`, their `length` in samples, and the share of the values that was `used`.
export function welch(values, rate) {
  const stretches = stretchesOf(values);
  const longest = stretches.reduce((most, stretch) => Math.max(most, stretch.length), 0);
  if (longest < SHORTEST_SEGMENT) return null;
  const samplesIn = length => sum(stretches.map(stretch => (stretch.length >= length ? stretch.length : 0)));
  let length = Math.min(Math.max(2 ** Math.floor(Math.log2(longest / 2)), SHORTEST_SEGMENT), LONGEST_SEGMENT);
  while (length > SHORTEST_SEGMENT && samplesIn(length) < LEAST_USED * samplesIn(1)) length /= 2;
  const usable = stretches.filter(stretch => stretch.length >= length);
  const segments = usable.flatMap(stretch => segmentsOf(stretch, length));
  const hann = Array.from({ length }, (_, i) => Math.sin(Math.PI * i / length) ** 2);
  const scale = 2 / (rate * sum(hann.map(weight => weight ** 2)) * segments.length);
  const powers = new Array(length / 2 - 1).fill(0);
  for (const segment of segments) {
    const mean = sum(segment) / length;
    const { re, im } = transform(segment.map((value, i) => (value - mean) * hann[i]));
    powers.forEach((_, i) => { powers[i] += scale * (re[i + 1] ** 2 + im[i + 1] ** 2); });
  }
  return {
    frequencies: powers.map((_, i) => (i + 1) * rate / length),
    densities: powers.map(Math.sqrt),
    segments: segments.length,
    length,
    used: samplesIn(length) / values.length,
  };
}
