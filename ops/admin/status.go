package admin

import (
	"net/netip"

	"github.com/nasd-project/nasd/coordination/id"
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
	Health   Health       `json:"health"`
	Problems []string     `json:"problems"`
	Cluster  string       `json:"cluster"`
	Capacity Capacity     `json:"capacity"`
	Nodes    []NodeStatus `json:"nodes"`
	Ranks    []RankStatus `json:"ranks"`
}

// Capacity is space on disks, in bytes.
type Capacity struct {
	Total uint64 `json:"total_bytes"`
	Free  uint64 `json:"free_bytes"`
	// Stored is in objects, and Reclaimable is waiting for compaction.
	Stored      uint64 `json:"stored_bytes"`
	Reclaimable uint64 `json:"reclaimable_bytes"`
}

// NodeStatus describes a node.
type NodeStatus struct {
	ID      id.Node    `json:"id"`
	Address netip.Addr `json:"address"`
	Up      bool       `json:"up"`
	Version string     `json:"version"`
}

// RankStatus describes a rank.
type RankStatus struct {
	ID id.Rank `json:"id"`
	// Leader is empty while the rank has none.
	Leader netip.Addr `json:"leader"`
	Inodes uint64     `json:"inodes"`
	// Requests counts the client operations that the current leader has served.
	Requests uint64 `json:"requests"`
}
