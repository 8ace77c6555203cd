import { el, svg } from "./dom.js";

const width = 420, height = 130, left = 66, top = 8, bottom = height - 20;
const shortestSpan = 30_000;
const colours = ["first", "second"];

// The scale ends at 1, 2 or 5 times a power of ten, of the unit that format will choose.
function ceiling(most, base) {
  const unit = base ** Math.floor(Math.log(most) / Math.log(base));
  return unit * [1, 2, 5, 10, 20, 50, 100, 200, 500, 1024].find((step) => step * unit >= most);
}

// plot draws, for each name in series, its value at each point. A value of null leaves a gap.
export function plot(points, series, { format, least, base = 10 }) {
  const lines = Object.entries(series), last = points.at(-1);
  const end = last?.time ?? 0, span = Math.max(end - (points[0]?.time ?? 0), shortestSpan);
  const most = ceiling(Math.max(least, ...lines.flatMap(([, value]) => points.map(value))), base);
  const x = (time) => width - (width - left) * (end - time) / span;
  const y = (value) => bottom - (bottom - top) * value / most;
  const trace = (value) => points.map((point, i) =>
    value(point) === null ? "" : `${i && value(points[i - 1]) !== null ? "L" : "M"}${x(point.time)} ${y(value(point))}`).join("");

  return [
    el("p", "legend", ...lines.map(([name, value], i) => el("span", colours[i], `${name} ${last && value(last) !== null ? format(value(last)) : "–"}`))),
    svg("svg", { class: "plot", viewBox: `0 0 ${width} ${height}`, "aria-hidden": true },
      ...[0, most / 2, most].flatMap((level) => [
        svg("line", { x1: left, x2: width, y1: y(level), y2: y(level) }),
        svg("text", { x: left - 6, y: y(level) + 4, "text-anchor": "end" }, format(level)),
      ]),
      svg("text", { x: left, y: height - 4 }, `${Math.round(span / 1000)} s ago`),
      svg("text", { x: width, y: height - 4, "text-anchor": "end" }, "now"),
      ...lines.map(([, value], i) => svg("path", { class: colours[i], d: trace(value) }))),
  ];
}
