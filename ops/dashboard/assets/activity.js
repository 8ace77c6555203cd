// The nodes give counters. The rates between two readings make one point of the plots.
import { bar, figure, quiet, show } from "./dom.js";
import { bytes, count, percent, seconds } from "./format.js";
import { plot } from "./plot.js";

const maxPoints = 300;
const points = [];
let previous = {};

function quantile(q, within, bounds) {
  const wanted = q * within.at(-1);
  if (!wanted) return null;
  const i = within.findIndex((n) => n >= wanted);
  if (i === bounds.length) return bounds.at(-1);
  const [low, below] = i ? [bounds[i - 1], within[i - 1]] : [0, 0];
  return low + (bounds[i] - low) * (wanted - below) / (within[i] - below);
}

function pointOf(activity, bounds) {
  const point = { time: Date.now(), read: 0, written: 0, nfs: 0, smb: 0 }, within = [...bounds, 0].fill(0);
  for (const [node, now] of Object.entries(activity)) {
    const then = previous[node] ?? now, length = (Date.parse(now.time) - Date.parse(then.time)) / 1000;
    // A node that has restarted counts from zero again.
    const rate = (counter) => length > 0 ? Math.max(counter(now) - counter(then), 0) / length : 0;
    point.read += rate((a) => a.read_bytes);
    point.written += rate((a) => a.written_bytes);
    point.nfs += rate((a) => a.nfs_requests.at(-1));
    point.smb += rate((a) => a.smb_requests.at(-1));
    for (const i of within.keys()) within[i] += rate((a) => a.nfs_requests[i] + a.smb_requests[i]);
  }
  return { ...point, median: quantile(0.5, within, bounds), tail: quantile(0.99, within, bounds) };
}

export function showActivity({ activity, latency_bounds: bounds }) {
  if (Object.keys(previous).length) points.push(pointOf(activity, bounds));
  if (points.length > maxPoints) points.shift();
  previous = activity;
  show("throughput", ...plot(points, { Read: (p) => p.read, Write: (p) => p.written }, { format: (n) => `${bytes(n)}/s`, least: 1 << 20, base: 1024 }));
  show("requests", ...plot(points, { NFS: (p) => p.nfs, SMB: (p) => p.smb }, { format: (n) => `${count(n)}/s`, least: 10 }));
  show("latency", ...plot(points, { Median: (p) => p.median, "99th percentile": (p) => p.tail }, { format: seconds, least: 0.001 }));

  const sum = (name) => Object.values(activity).reduce((total, a) => total + a[name], 0);
  const reads = sum("cache_hits") + sum("cache_misses"), hits = sum("cache_hits") / reads;
  show("cache", figure(`${seconds(sum("cache_saved_seconds"))} saved`), bar(hits),
    quiet(reads ? `${percent(hits)} of reads hit, in ${bytes(sum("cache_bytes"))}` : "No reads yet"));
}
