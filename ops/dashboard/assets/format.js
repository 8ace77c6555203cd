const short = (n) => n.toLocaleString("en", { maximumSignificantDigits: 3 });

export const count = (n) => Math.round(n).toLocaleString("en");
export const countOf = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
export const percent = (fraction) => `${Math.round(100 * fraction)}%`;

export function bytes(n) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
  const power = Math.floor(Math.log2(Math.max(n, 1)) / 10);
  return `${short(n / 1024 ** power)} ${units[power]}`;
}

export function seconds(s) {
  if (s < 1) return `${short(s * 1000)} ms`;
  if (s < 120) return `${short(s)} s`;
  return s < 7200 ? `${short(s / 60)} min` : `${short(s / 3600)} h`;
}
