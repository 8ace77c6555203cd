import { bar, el, figure, path, quiet, show, table } from "./dom.js";
import { bytes, count, countOf, percent, seconds } from "./format.js";

// mostRepair is the most work that this round of repair has had, which its bar is measured by.
let mostRepair = 0;

export function showHealth(health, summary) {
  const badge = document.getElementById("health");
  badge.className = `badge ${health}`;
  badge.textContent = health;
  document.title = `nasd: ${health}`;
  show("summary", summary);
}

export function showStatus({ health, problems, capacity, copies, repair, nodes, ranks, addresses, upgrade }) {
  showHealth(health, `${nodes.filter((n) => n.up).length} of ${countOf(nodes.length, "node")} up, ${countOf(ranks.length, "rank")}`
    + (upgrade.state === "none" ? "" : `; an upgrade to format ${upgrade.format} is ${upgrade.state}`));
  show("problems", ...problems.map((problem) => el("li", "", problem)));
  document.getElementById("problems").hidden = !problems.length;

  show("capacity", figure(`${bytes(capacity.free_bytes)} free`), bar(1 - capacity.free_bytes / capacity.total_bytes),
    quiet(`of ${bytes(capacity.total_bytes)}; ${bytes(capacity.stored_bytes)} in all copies`));
  show("copies", figure(`${copies.target} of each object`), bar(copies.sync / copies.target),
    quiet(`A write waits for ${copies.sync}; ${count(copies.backlog)} still to follow`));
  const left = repair.missing_copies + repair.misplaced_copies + repair.damaged_copies;
  mostRepair = left && Math.max(mostRepair, left);
  show("repair", figure(left ? `${count(left)} to go` : "Nothing to do"), bar(left ? 1 - left / mostRepair : 1),
    quiet(left ? `${count(repair.missing_copies)} missing, ${count(repair.misplaced_copies)} to move, ${count(repair.damaged_copies)} damaged`
      : `${bytes(repair.copied_bytes)} copied since the nodes started`));

  show("nodes", table(nodes, "", {
    Node: (n) => `${n.id}`,
    Address: (n) => [n.address, ...addresses.filter((a) => a.holder === n.address).map((a) => quiet(`+ ${a.address}`))],
    State: (n) => el("span", n.state, n.state),
    Roles: (n) => `${n.roles}`,
    Stored: (n) => n.capacity.total_bytes ? bytes(n.capacity.stored_bytes) : "–",
    Free: (n) => n.capacity.total_bytes ? bytes(n.capacity.free_bytes) : "–",
    CPU: (n) => n.up ? percent(n.cpu) : "–",
    Version: (n) => n.version || "–",
  }));
}

// A subtree is a tile in its rank's row. The more requests it has, the wider and warmer it is.
export function showSubtrees(subtrees, ranks) {
  const hottest = Math.max(10, ...(subtrees ?? []).map((s) => s.requests_per_second));
  const tile = (s) => {
    const heat = s.requests_per_second / hottest;
    const node = el("div", "tile", el("p", "path", s.path), el("p", "", `${count(s.requests_per_second)}/s${s.pinned ? ", pinned" : ""}`));
    node.title = s.path;
    node.style.setProperty("--heat", percent(heat));
    node.style.setProperty("--share", 1 + 20 * heat);
    return node;
  };
  show("subtrees", ...ranks.map((rank) => {
    const own = subtrees?.filter((s) => s.rank === rank.id);
    return el("div", "rank",
      el("div", "", el("strong", "", `Rank ${rank.id}`), el("p", rank.leader ? "quiet" : "bad", rank.leader || "no leader"), quiet(countOf(rank.inodes, "inode"))),
      own?.length ? el("div", "tiles", ...own.map(tile)) : quiet(own ? "No subtrees" : "Not known"));
  }));
}

export function showMoves(moves) {
  show("moves", table(moves?.toReversed(), "No subtree has moved.", {
    When: (m) => new Date(m.time).toLocaleString(),
    Subtrees: (m) => path((m.paths ?? []).join(", ")),
    Ranks: (m) => `${m.from} → ${m.to}`,
    Inodes: (m) => count(m.inodes),
    Frozen: (m) => m.error ? "–" : seconds(m.frozen_ms / 1000),
    Why: (m) => [m.reason, ...m.error ? [el("p", "bad", `Given up: ${m.error}`)] : []],
  }));
}
