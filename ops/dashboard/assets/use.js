import { bar, el, path, quiet, show, table } from "./dom.js";
import { bytes, countOf } from "./format.js";

function usageOf({ usage }) {
  if (!usage) return "–";
  return [
    bytes(usage.bytes) + (usage.quota_bytes ? ` of ${bytes(usage.quota_bytes)}` : ""),
    ...usage.quota_bytes ? [bar(usage.bytes / usage.quota_bytes)] : [],
    quiet(countOf(usage.files, "file") + (usage.trash_files ? `; ${bytes(usage.trash_bytes)} in the trash` : "")),
  ];
}

export function showUse({ shares, clients, locks }) {
  show("shares", table(shares, "There are no shares. `nasd share add NAME` makes one.", {
    Name: (s) => [el("strong", "", s.name), quiet([s.view_of && "view", s.read_only && "read-only"].filter(Boolean).join(", "))],
    Holds: usageOf,
    "Open to": (s) => s.allow.join(", ") || "nobody",
    "Mount over NFS, over SMB, and on Windows": (s) => Object.values(s.commands).map((command) => el("code", "", command)),
  }));
  show("clients", table(clients, "No client is connected.", {
    Client: (c) => c.client,
    Head: (c) => c.head,
    Protocol: (c) => c.protocol + (c.encrypted ? ", encrypted" : c.signed ? ", signed" : ""),
    User: (c) => c.user || "–",
    Shares: (c) => c.shares.join(", ") || "–",
  }));
  show("locks", table(locks, "Nothing is open over SMB, or locked.", {
    File: (h) => path(h.path),
    Client: (h) => h.client,
    Owner: (h) => path(h.owner),
    State: (h) => h.state,
    Locks: (h) => `${h.locks.length}`,
  }));
}
