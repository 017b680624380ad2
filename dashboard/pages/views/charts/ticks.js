// Round numbers for axes.
const SECONDS = [15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200];
const DAY_S = 86400;

export function roundStep(least, isTime = false) {
  if (isTime && least > 10) return SECONDS.find((step) => step >= least) ?? DAY_S * Math.ceil(least / DAY_S);
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
}

export function multiples(from, to, step) {
  const first = Math.ceil(from / step - 1e-9);
  return Array.from({ length: Math.floor(to / step + 1e-9) - first + 1 }, (_, index) => (first + index) * step || 0);
}

export const digitsFor = (step) => Math.max(0, Math.ceil(-Math.log10(step) - 1e-9));

export function clock(seconds, digits = 0) {
  const [whole, part] = seconds.toFixed(digits).split(".");
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const two = (value) => String(value).padStart(2, "0");
  return `${hours ? `${hours}:` : ""}${two(minutes)}:${two(whole % 60)}${part ? `.${part}` : ""}`;
}

// The first index at which a sorted array has at least `value`.
export function bisect(sorted, value) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}
