package admin

import (
	"net/netip"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/wire"
)

// Health sums up a cluster.
type Health string

// The states of health.
const (
	// Healthy means that every node is up, and all ranks and objects have their full copies.
	Healthy Health = "ok"
	// Degraded means that files are served, with fewer copies or no room for more.
	Degraded Health = "degraded"
	// Unavailable means that some files cannot be served.
	Unavailable Health = "unavailable"
)

// Status is the output of `nasd status --json`. Its fields are never renamed or removed.
type Status struct {
	Health    Health          `json:"health"`
	Problems  []string        `json:"problems"`
	Cluster   string          `json:"cluster"`
	Capacity  Capacity        `json:"capacity"`
	Copies    Copies          `json:"copies"`
	Repair    Repair          `json:"repair"`
	Etcd      EtcdStatus      `json:"etcd"`
	Nodes     []NodeStatus    `json:"nodes"`
	Ranks     []RankStatus    `json:"ranks"`
	Addresses []AddressStatus `json:"addresses"`
	// Format is the version of what the cluster stores and sends. A node of format 1 leaves this and Upgrade out.
	Format wire.Format `json:"format"`
	// Upgrade says whether one is waiting or under way. That does not affect the health.
	Upgrade UpgradeStatus `json:"upgrade"`
	// Withheld are the shares that each head does not serve, because a later release has given them restrictions that it cannot enforce.
	Withheld map[id.Node][]string `json:"withheld_shares"`
}

// Capacity is space in bytes.
type Capacity struct {
	// For the cluster, Total and Free count each byte of a file once, as `df` does.
	Total uint64 `json:"total_bytes"`
	Free  uint64 `json:"free_bytes"`
	// Stored is in objects, all copies counted, and Reclaimable is waiting for compaction.
	Stored      uint64 `json:"stored_bytes"`
	Reclaimable uint64 `json:"reclaimable_bytes"`
}

// Copies is how many each object should have, and how many a write must reach.
type Copies struct {
	Target   int `json:"target"`
	Required int `json:"required"`
	// Sync is how many a write now waits for, if that many servers are up.
	Sync int `json:"sync"`
	// Backlog is the copies that writes did not wait for, and that are still to be made.
	Backlog int `json:"backlog"`
}

// Repair is the work that is left on objects. Each node counts for the objects that it holds.
type Repair struct {
	Missing   uint64 `json:"missing_copies"`
	Misplaced uint64 `json:"misplaced_copies"`
	Damaged   uint64 `json:"damaged_copies"`
	// Copied is what repair has written since the nodes started.
	Copied uint64 `json:"copied_bytes"`
}

// Left returns the number of copies to make, move or mend.
func (r Repair) Left() uint64 { return r.Missing + r.Misplaced + r.Damaged }

// EtcdStatus describes etcd. Only an embedded one has its members listed.
type EtcdStatus struct {
	Up       bool      `json:"up"`
	Embedded bool      `json:"embedded"`
	Voters   []id.Node `json:"voters"`
}

// NodeState is where a node is in its life.
type NodeState string

// The states of a node.
const (
	NodeUp       NodeState = "up"
	NodeDown     NodeState = "down"
	NodeOut      NodeState = "out" // down for so long that its copies are made elsewhere
	NodeDraining NodeState = "draining"
	NodeDrained  NodeState = "drained"
	NodeLeaving  NodeState = "leaving"
)

// NodeStatus describes a node.
type NodeStatus struct {
	ID       id.Node         `json:"id"`
	Address  netip.Addr      `json:"address"`
	Up       bool            `json:"up"`
	State    NodeState       `json:"state"`
	Roles    topology.Roles  `json:"roles"`
	Domain   string          `json:"domain"`
	Weight   topology.Weight `json:"weight"`
	Version  string          `json:"version"`
	Objects  uint64          `json:"objects"`
	Capacity Capacity        `json:"capacity"`
	// CPU is the share of its machine's processors that it uses, from its load key.
	CPU float64 `json:"cpu"`
	// These are zero while it is down.
	Started time.Time `json:"started"`
	Ports   Ports     `json:"ports"`
	// NewestFormat is the newest that its program handles, and zero while it is down.
	NewestFormat wire.Format `json:"newest_format"`
}

// RankStatus describes a rank.
type RankStatus struct {
	ID id.Rank `json:"id"`
	// Leader is empty while the rank has none.
	Leader   netip.Addr `json:"leader"`
	Voters   []id.Node  `json:"voters"`
	Learners []id.Node  `json:"learners"`
	// Home is the node that leads it whenever it can.
	Home   id.Node `json:"home"`
	Inodes uint64  `json:"inodes"`
	// Requests counts the client operations that the current leader has served.
	Requests uint64 `json:"requests"`
	// Divergences has the last time that each replica was found to differ from the others, if it ever was.
	Divergences []Divergence `json:"divergences"`
}

// DivergenceState is what has become of a replica that differed.
type DivergenceState string

// The states of such a replica.
const (
	ReplicaRebuilding DivergenceState = "rebuilding"
	ReplicaRebuilt    DivergenceState = "rebuilt"
	ReplicaKept       DivergenceState = "kept"
)

// Divergence is a replica that was found to differ from the others.
type Divergence struct {
	// Node holds the replica.
	Node id.Node `json:"node"`
	// Found is when, by that node's clock.
	Found time.Time `json:"found"`
	// State is rebuilding, rebuilt, or kept if `nasd recover` left no other replica to rebuild it from.
	State DivergenceState `json:"state"`
}

// AddressStatus describes a floating address.
type AddressStatus struct {
	Address netip.Prefix `json:"address"`
	// Holder is the own address of the head that serves it, and empty if none does.
	Holder netip.Addr `json:"holder"`
	// Trouble is why a head could not.
	Trouble string `json:"trouble"`
}

// AtRest reports whether the cluster is healthy, and each rank is led from its home.
func (s Status) AtRest() bool {
	return s.Health == Healthy && !slices.ContainsFunc(s.Ranks, func(r RankStatus) bool {
		return !slices.ContainsFunc(s.Nodes, func(n NodeStatus) bool { return n.ID == r.Home && n.Address == r.Leader })
	})
}

// Restartable reports whether a node may be restarted: the cluster is healthy, but for heads that withhold a share. A restart is their cure.
func (s Status) Restartable() bool {
	return s.Health == Healthy || s.Health == Degraded && len(s.Problems) == len(s.Withheld)
}
